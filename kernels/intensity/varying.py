"""A kernel that is a function of the time and the duration.

On a basis, a jump at the rate λ by the kernel with the entries k_ji(t, u) is a fixed jump from
each element i to each element j, at the rate λ k_ji(t, u). So every entry becomes a channel.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import final

import numpy as np

from kernels.intensity.channels import Channels, Departures, Rates
from kernels.intensity.landing import AnyKernel, Landing, markov_matrix, support_within
from kernels.kernel import Kernel, draw_from, unshadowed
from kernels.kernel_matrix import KernelMatrix
from statespaces import Basis, MeasurableSpace, Points
from statespaces.bases.basis import form_of
from statespaces.expressions.composite import Composite
from statespaces.expressions.domain import Domain
from statespaces.expressions.expression import Expression
from statespaces.expressions.graph.node import DURATION, TIME
from statespaces.expressions.restriction import Restriction
from statespaces.numerics.arrays import Array, Indices
from statespaces.numerics.matrices import dense, from_entries, mixture

_ONE_POINT: Points[Hashable] = Points.of([None])
# Beside assembling the kernel at more places than this, a check for a change costs little.
_FEW_PLACES = 16
# Atoms are always sought after these shares of the span.
_SHARES = (0.3, 0.8)
# An atom rests if it is the same so much earlier, as a share of the time elapsed.
_NUDGE = 1e-7


@final
class VaryingKernel(Landing):
    """A function f(t, u) that gives a kernel."""

    varies = True

    def __init__(
        self, space: MeasurableSpace[Hashable], function: Callable[..., object], name: str
    ) -> None:
        self._space = space
        self._function = function
        self._name = name
        self._expression = Expression(function, f"the kernel of {name}", "tu")
        self._paths: list[_KernelPath] = []

    @property
    def functions(self) -> Sequence[Expression]:
        return [self._expression]

    def support(
        self, points: Points[Hashable], neighbours: Points[Hashable], span: tuple[float, float]
    ) -> Basis[Hashable]:
        if self._space.is_finite:
            return self._space.basis

        def at(t: float, u: float) -> Basis[Hashable]:
            kernel = _kernel_at(self._function, self._name, t, u)
            return support_within(self._space, kernel, points, neighbours)

        basis = self._space.basis
        for t, u in self._places(span):
            reached = at(t, u)
            if not reached.atomic.all():
                # Where there are cells, an atom that moves with time is spread over them.
                reached = reached.meet(at(t - _NUDGE * (t - span[0]), u - _NUDGE * u / 2))
            basis = basis.join(reached)
        return basis

    def channels(self, basis: Basis[Hashable], departures: Departures) -> Channels:
        """List the channels by target, then by source. One last target takes the lost mass."""
        path = self._path(basis, departures.sources)
        targets = np.repeat(np.arange(basis.size + 1), len(departures.sources))
        is_lost = targets == basis.size
        kept = np.flatnonzero(~is_lost)
        matrix = from_entries(np.ones(len(kept)), targets[kept], kept, (basis.size, len(targets)))
        by_entry = Departures(
            sources=np.tile(departures.sources, basis.size + 1),
            rates=partial(path.rates, departures.rates),
            functions=[*departures.functions, path.restriction],
        )
        arrivals = KernelMatrix(matrix, np.zeros(len(targets)), is_lost.astype(float))
        return Channels(by_entry, arrivals, path.defects)

    def sample(
        self, t: Array, u: Array, marks: Points[Hashable], rng: np.random.Generator
    ) -> Points[Hashable]:
        draws = []
        for index, place in enumerate(zip(t.tolist(), u.tolist(), strict=True)):
            position = np.array([index])
            kernel = _kernel_at(self._function, self._name, *place)
            draws.append((position, draw_from(kernel, marks.take(position), rng)))
        return Points.gathered(draws)

    def _places(self, span: tuple[float, float]) -> list[tuple[float, float]]:
        """Return some (t, u) all over the span, and on both sides of where the function forks."""
        first, last = span
        places = [(first + share * (last - first), share * (last - first) / 2) for share in _SHARES]
        domain = self._expression.domain
        if domain is None or first == last:
            return places
        forks = Expression(self._function, self._name, "tu", finish=lambda *_: 0.0, is_costly=True)
        ((_, _, reading),) = forks.read(domain).readings(_ONE_POINT)
        checked = zip(reading.places[TIME].tolist(), reading.places[DURATION].tolist(), strict=True)
        return [*places, *checked]

    def _path(self, basis: Basis[Hashable], sources: Indices) -> _KernelPath:
        """Read the kernel on a basis: once, and not after it has changed."""
        for path in self._paths:
            if form_of(path.basis) is form_of(basis):
                return path
        if self._paths:
            self._paths[0].require_unchanged()
        assemble = partial(markov_matrix, self._space, basis, sources, self._name)
        domain = self._expression.domain
        path = _KernelPath(self._function, self._name, basis, assemble, domain)
        if domain is not None:  # a function that has not been read stays live
            self._paths = [*self._paths, path]
        return path


@final
class _KernelPath(Composite):
    """The entries of a kernel f(t, u) on one basis.

    The function is read as the real function that gives a fingerprint of those entries. If that
    only jumps, the function chooses among a few kernels, whose entries are then kept.
    """

    def __init__(
        self,
        function: Callable[..., object],
        name: str,
        basis: Basis[Hashable],
        assemble: Callable[[AnyKernel], KernelMatrix],
        domain: Domain | None,
    ) -> None:
        self.basis = basis
        self._function = function
        self._name = name
        self._assemble = assemble
        self._by_fingerprint: dict[float, Array] = {}
        self._latest: tuple[Array, Array] | None = None  # places, and the entries there
        # While the function is being read, it hands over the same few kernels again and again.
        self._met: dict[int, tuple[object, float]] | None = {}
        live = Expression(
            function, f"the kernel of {name}", "tu", finish=self._fingerprint, is_costly=True
        )
        self.expression = live.read(domain)
        ((_, _, self._reading),) = self.expression.readings(_ONE_POINT)
        self._met = None
        self._is_piecewise = self._reading.obstacle is None and self._reading.root.is_flat

    @property
    def restriction(self) -> Restriction:
        return Restriction(self.expression, _ONE_POINT, self._signature)

    def require_unchanged(self) -> None:
        self._reading.require_unchanged()

    def rates(self, exit_rates: Rates, t: Array, u: Array) -> Array:
        """Return λ_i k_ji as (channel, place)."""
        rates = self._entries(t, u)[:-1] * exit_rates(t, u)
        return rates.reshape(-1, rates.shape[-1])

    def defects(self, t: Array, u: Array) -> Array:
        """Give each channel the defect of its source's column, whose entries add up to 1."""
        return np.tile(self._entries(t, u)[-1], (self.basis.size + 1, 1))

    def _entries(self, t: Array, u: Array) -> Array:
        """Return (row, source, place). The rows are the matrix, what it loses, and its defect."""
        places = np.array(np.broadcast_arrays(np.atleast_1d(t), u))
        if self._is_piecewise:
            marks = self.expression.outer(places[0], places[1], _ONE_POINT)[0]
            distinct, positions = np.unique(marks, return_inverse=True)
            if self._by_fingerprint.keys() >= set(distinct.tolist()):
                known = [self._by_fingerprint[mark] for mark in distinct]
                return np.stack(known, axis=-1)[..., positions]
        latest = self._latest
        if latest is not None and np.array_equal(latest[0], places):
            return latest[1]
        if places.shape[1] > _FEW_PLACES:
            self.require_unchanged()
        kernels = (_kernel_at(self._function, self._name, *place) for place in places.T.tolist())
        entries = np.stack([self._rows(kernel) for kernel in kernels], axis=-1)
        self._latest = (places, entries)
        return entries

    def _rows(self, kernel: AnyKernel) -> Array:
        assembled = self._assemble(kernel)
        matrix = dense(assembled.matrix)
        return np.vstack([matrix, 1 - matrix.sum(axis=0), assembled.defect])

    def _fingerprint(self, result: object, _: object) -> float:
        if self._met is not None and id(result) in self._met:
            return self._met[id(result)][1]
        rows = self._rows(_checked(result, self._name, ""))
        mark = float(mixture(rows.reshape(-1, 1))[0])
        if self._met is not None:
            self._met[id(result)] = (result, mark)  # which keeps its id from being used again
            self._by_fingerprint[mark] = rows
        return mark

    def _signature(self, t: Array, u: Array) -> Array:
        entries = self._entries(t, u)
        return mixture(entries.reshape(-1, entries.shape[-1]))[None]


def _kernel_at(function: Callable[..., object], name: str, t: float, u: float) -> AnyKernel:
    return _checked(function(t, u), name, f" at t={t:.6g}, u={u:.6g}")


def _checked(kernel: object, name: str, place: str) -> AnyKernel:
    if not isinstance(kernel, Kernel):
        raise TypeError(f"in {name}, `to` gave {kernel!r}{place}; give a Kernel.")
    return unshadowed(kernel)
