"""The intensity of a semi-Markov jump process."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import partial
from typing import Generic, TypeAlias, TypeVar, final

import numpy as np

from kernels.intensity.discrete import DiscreteIntensity
from kernels.intensity.embedding import Embedding, OnFactor, OnPart
from kernels.intensity.jump import Jump, term_of_jump, terms_of_generator, terms_of_pairs
from kernels.intensity.reachable import reachable_basis
from kernels.intensity.term import Term
from kernels.kernel import Kernel, require_same
from kernels.library.action import kernel_of
from kernels.library.matrix import MatrixLike
from statespaces import MeasurableSpace, Measure, ProductSpace
from statespaces.expressions.composite import Composite, read_functions
from statespaces.expressions.domain import Domain
from statespaces.expressions.signatures import read_breaks
from statespaces.measure import on_basis
from statespaces.numerics.arrays import Array, floats
from statespaces.numerics.matrices import apply
from statespaces.spaces.parts import has_part
from statespaces.spaces.product import factor_number

P = TypeVar("P", bound=Hashable)
Q = TypeVar("Q", bound=Hashable)

# From the flows through the channels to the change of the weights by one part of Λ.
_Part: TypeAlias = Callable[[DiscreteIntensity, Array], Array]


@final
class Intensity(Composite, Generic[P]):
    """The signed kernel Λ(t, u) = R + K − λδ at time t and duration u, as a sum of jumps.

    Jumps by R reset the duration, jumps by K keep it, and λ is their total rate. The breaks are
    where rates jump or kink; only a function that cannot be read needs them. Intensities add.
    """

    def __init__(
        self,
        space: MeasurableSpace[P],
        jumps: Iterable[Jump],
        *,
        time_breaks: Iterable[float] = (),
        duration_breaks: Iterable[float] = (),
    ) -> None:
        if not isinstance(space, MeasurableSpace):
            raise TypeError(f"the space is {space!r}; give a MeasurableSpace, such as FiniteSpace.")
        self.space = space
        self.time_breaks = read_breaks(time_breaks, "time_breaks")
        self.duration_breaks = read_breaks(duration_breaks, "duration_breaks")
        self._terms: tuple[Term, ...] = ()
        self._add([term_of_jump(space, jump, f"jump {i}") for i, jump in enumerate(jumps)])

    @staticmethod
    def from_rates(
        space: MeasurableSpace[Q],
        rates: Mapping[tuple[Q, Q], object],
        *,
        resets: bool = True,
        time_breaks: Iterable[float] = (),
        duration_breaks: Iterable[float] = (),
    ) -> Intensity[Q]:
        """Build an intensity from the rate of each transition (source, target).

        A rate is a number, f(t, u), a SymPy expression in t and u, a `RateTable` or a `Hazard`.
        """
        if not isinstance(rates, Mapping):
            raise TypeError(
                f"the rates are {rates!r}; give a dict from (source, target) to a rate."
            )
        intensity = Intensity(space, [], time_breaks=time_breaks, duration_breaks=duration_breaks)
        return intensity._add(terms_of_pairs(space, rates, resets))

    @staticmethod
    def from_matrix(
        space: MeasurableSpace[Q],
        generator: MatrixLike | Callable[[float, float], MatrixLike],
        *,
        resets: bool = True,
        time_breaks: Iterable[float] = (),
        duration_breaks: Iterable[float] = (),
    ) -> Intensity[Q]:
        """Build an intensity from a generator matrix, or from a function f(t, u) that gives one.

        Rows that miss 0 by a printed table's rounding get their diagonal rebuilt, with a warning.
        """
        intensity = Intensity(space, [], time_breaks=time_breaks, duration_breaks=duration_breaks)
        return intensity._add(terms_of_generator(space, generator, resets))

    def lift(
        self, space: MeasurableSpace[Q], factor: int | None = None, *, resets: bool
    ) -> Intensity[Q]:
        """Return these jumps on a product that has this space as a factor, or on a sum as a part.

        There is one duration, shared by all factors, and every rate reads it. With `resets=True`
        the jumps that reset it here do so there; with `resets=False` none does, as suits a
        background regime. `factor` is needed only where several factors are this space.
        """
        lifted = Intensity(
            space, [], time_breaks=self.time_breaks, duration_breaks=self.duration_breaks
        )
        around = self._embedding_in(space, factor)
        return lifted._add([term.lifted(around, resets) for term in self._terms])

    def __add__(self, other: Intensity[P]) -> Intensity[P]:
        if not isinstance(other, Intensity):
            return NotImplemented
        require_same(self.space, other.space)
        total = Intensity(
            self.space,
            [],
            time_breaks=self.time_breaks + other.time_breaks,
            duration_breaks=self.duration_breaks + other.duration_breaks,
        )
        return total._add(self._terms + other._terms)

    def at(self, t: float, u: float = 0.0) -> Kernel[P, P]:
        """Return Λ(t, u). Its `jordan()` parts are the paper's Λ⁺ and Λ⁻."""
        return self._kernel(t, u, _everything)

    def resetting(self, t: float, u: float = 0.0) -> Kernel[P, P]:
        """Return R(t, u), the jumps that reset the duration."""
        return self._kernel(t, u, _resetting)

    def within_sojourn(self, t: float, u: float = 0.0) -> Kernel[P, P]:
        """Return K − λδ = Λ − R, which drives the state while the duration runs on."""
        return self._kernel(t, u, DiscreteIntensity.within)

    def __repr__(self) -> str:
        rates = "constant" if all(term.is_constant for term in self._terms) else "varying"
        return f"<Intensity on {self.space!r}, with {rates} rates>"

    def _add(self, terms: Sequence[Term]) -> Intensity[P]:
        """Complete a new intensity."""
        self._terms += tuple(terms)
        functions = [function for term in terms for function in term.functions]
        times = set(self.time_breaks).union(*(f.time_breaks for f in functions))
        durations = set(self.duration_breaks).union(*(f.duration_breaks for f in functions))
        self.time_breaks = tuple(sorted(times))
        self.duration_breaks = tuple(sorted(durations))
        return self

    def _embedding_in(
        self, space: MeasurableSpace[Hashable], factor: int | None
    ) -> Callable[[Embedding], Embedding]:
        if factor is None and has_part(space, self.space):
            return partial(OnPart, space, self.space)
        if not isinstance(space, ProductSpace):
            raise ValueError(
                f"{self.space!r} is no factor or part of {space!r}; lift to one that is."
            )
        if factor is not None:
            index = factor_number(space, factor)
            require_same(self.space, space.factors[index])
            return partial(OnFactor, space, index)
        matches = [index for index, other in enumerate(space.factors) if other == self.space]
        if len(matches) != 1:
            raise ValueError(
                f"{self.space!r} is {len(matches)} of the factors of {space!r}; "
                "it must be one, or give its number as factor=."
            )
        return partial(OnFactor, space, matches[0])

    def _kernel(self, t: float, u: float, part: _Part) -> Kernel[P, P]:
        if not (math.isfinite(t) and 0 <= u < math.inf):
            raise ValueError(f"t={t}, u={u} is no time and duration; use finite ones, with u >= 0.")
        time = floats(t, "the time")
        duration = floats(u, "the duration")
        now = read_functions(self, Domain.around(time, duration))
        return kernel_of(self.space, partial(now._push, float(time), float(duration), part))

    def _push(self, t: float, u: float, part: _Part, measure: Measure[P]) -> Measure[P]:
        basis, _ = reachable_basis(self._terms, measure.basis, (t, t), jumps=1, atoms=0)
        discrete = DiscreteIntensity(self._terms, basis)
        place = (np.array(t), np.array([u]))
        flows = on_basis(measure, basis).weights[discrete.sources] * discrete.rates(*place)[:, 0]
        error = float(np.abs(flows) @ (discrete.defects(*place)[:, 0] + discrete.lost))
        return Measure(self.space, basis, part(discrete, flows), error)


def terms_of(intensity: Intensity[P]) -> Sequence[Term]:
    """Open an intensity to the solvers."""
    if not isinstance(intensity, Intensity):
        raise TypeError(f"{intensity!r} is not an Intensity; build one with Intensity.from_rates.")
    return intensity._terms


def with_terms(intensity: Intensity[P], terms: Sequence[Term]) -> Intensity[P]:
    """Return an intensity with the space and the breaks of this one, and other jumps."""
    breaks = {"time_breaks": intensity.time_breaks, "duration_breaks": intensity.duration_breaks}
    return Intensity(intensity.space, [], **breaks)._add(terms)


def _resetting(discrete: DiscreteIntensity, flows: Array) -> Array:
    return apply(discrete.resetting, flows)


def _everything(discrete: DiscreteIntensity, flows: Array) -> Array:
    return _resetting(discrete, flows) + discrete.within(flows)
