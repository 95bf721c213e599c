"""A jump on a basis."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import TypeAlias, final

from kernels.kernel_matrix import KernelMatrix
from statespaces.expressions.expression import Expression
from statespaces.expressions.restriction import Restriction
from statespaces.numerics.arrays import Array, Indices
from statespaces.sets import EVERYTHING, MeasurableSet

# From times and durations, each of shape () or (N,), to an array that broadcasts to (channel, N).
Rates: TypeAlias = Callable[[Array, Array], Array]


@final
@dataclass(frozen=True)
class Departures:
    """Channel c takes mass from the element `sources[c]`, at its row of the `rates`."""

    sources: Indices
    rates: Rates
    functions: Sequence[Restriction]  # the rates break only where these do
    broadcasts: bool = False  # whether `rates` also takes times (B, 1) with durations (N,)
    originals: Indices | None = None  # on a product, the channel of the factor that each repeats


@final
@dataclass(frozen=True)
class Outflow:
    """The function that is the rate of a jump `on` a set, through all its channels.

    Or else it is the rate of one `channel`, and is read at a `point`, which perhaps only `selects`
    an entry of a matrix.
    """

    function: Expression
    on: MeasurableSet = EVERYTHING
    channel: int | None = None
    point: Hashable = None
    selects: bool = False


@final
@dataclass(frozen=True)
class Channels:
    """What departs through channel c arrives as column c of a matrix.

    A kernel that varies also has `varying_defects`, which add to those of that matrix. Its `drift`
    is the most of each channel's flow that lands on a point which moves with time or duration.
    """

    departures: Departures
    arrivals: KernelMatrix
    varying_defects: Rates | None = None
    drift: Array | None = None
