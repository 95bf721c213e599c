"""Rates that give a sojourn a SciPy distribution."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, final, overload, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from statespaces import Points
from statespaces.expressions.expression import Expression
from statespaces.expressions.graph.arithmetic import ADD, MULTIPLY
from statespaces.expressions.graph.node import DURATION, Node, Operation, apply, constant
from statespaces.expressions.graph.opaque import Monotone
from statespaces.expressions.graph.steps import LESS
from statespaces.expressions.tracing.scipy_objects import parameters_of, sampling_reason_for
from statespaces.expressions.tracing.stand_in import StandIn
from statespaces.numerics.arrays import Array, Indices, floats
from statespaces.numerics.quadrature import Pieces, Quadrature
from statespaces.proofs.functions import families

# Past this the survival function is about to underflow, where it is not computed in logarithms.
_LOWEST_LOG_SURVIVAL = -600.0
# Past this it starts to lose digits, where it is computed as 1 − cdf.
_LOWEST_IF_SUBTRACTED = -5.0
# No power of 2, at which subtracting would be exact.
_RATIO = 1.9
_TAIL_PIECES = np.array([0, 3, 8, 16, 30, 60, *200 * 8.0 ** np.arange(12)])


@runtime_checkable
class _Distribution(Protocol):
    def logpdf(self, x: Array, /) -> ArrayLike: ...

    def support(self) -> tuple[ArrayLike, ArrayLike]: ...


@final
class Hazard:
    """The rate pdf(u) / sf(u) of a continuous SciPy distribution, such as `stats.gamma(2)`.

    Beyond a bounded support, which no sojourn outlasts, it is 0.
    """

    def __init__(self, distribution: _Distribution) -> None:
        log_survival = getattr(distribution, "logsf", getattr(distribution, "logccdf", None))
        if _is_discrete(distribution):
            raise TypeError(
                f"{distribution!r} is discrete, so it has no hazard rate; give a continuous "
                "distribution, such as scipy.stats.gamma(2, scale=3)."
            )
        if not isinstance(distribution, _Distribution) or log_survival is None:
            raise TypeError(
                f"{distribution!r} is not a continuous distribution; "
                "give one with its parameters, such as scipy.stats.gamma(2, scale=3)."
            )
        self._distribution = distribution
        self._log_survival = log_survival
        self._first, self._last = np.array(distribution.support(), dtype=float).tolist()
        if not self._first >= 0:
            raise ValueError(
                f"the distribution's support begins at {self._first}; "
                "give valid parameters and a distribution of positive durations."
            )

    @property
    def duration_breaks(self) -> tuple[float, ...]:
        """The ends of the support."""
        return tuple(end for end in (self._first, self._last) if 0 < end < np.inf)

    @overload
    def __call__(self, t: ArrayLike, u: ArrayLike) -> Array: ...
    @overload
    def __call__(self, t: object, u: StandIn) -> StandIn: ...
    def __call__(self, t: object, u: ArrayLike | StandIn) -> Array | StandIn:
        if isinstance(u, StandIn):
            family = getattr(self._distribution, "dist", self._distribution)
            operation = HazardRate(
                self._rates,
                self._log_survival,
                self._first,
                self._last,
                sampling_reason_for(family),
                _member(self._distribution),
            )
            return u.like(apply(operation, u.node))
        return self._rates(floats(u, "the duration"))

    def __repr__(self) -> str:
        family = getattr(getattr(self._distribution, "dist", None), "name", None)
        return f"<Hazard of {family or self._distribution}>"

    def _rates(self, durations: Array) -> Array:
        rates = np.zeros(durations.shape)
        inside = (self._first <= durations) & (durations < self._last)
        x = durations[inside]
        with np.errstate(all="ignore"):
            log_survival = np.asarray(self._log_survival(x))
            values = np.exp(self._log_density(x) - log_survival)
            far = ~(log_survival >= _LOWEST_IF_SUBTRACTED)
            if far.any() and not self._subtracts:
                in_logarithms = np.isfinite(log_survival) & (log_survival < -800)
                far = ~(log_survival >= _LOWEST_LOG_SURVIVAL) & ~in_logarithms
            if far.any():
                values[far] = self._in_the_tail(x[far])
        rates[inside] = values
        return rates

    def _log_density(self, x: Array) -> Array:
        return np.asarray(self._distribution.logpdf(x), dtype=float)

    @cached_property
    def _subtracts(self) -> bool:
        """Whether the survival function loses its digits in the tail.

        Where it is between e⁻⁶⁰ and e⁻¹⁵, the plain quotient is compared with the integral.
        """
        if self._last < np.inf:
            x = self._last - (self._last - self._first) * _RATIO ** -np.arange(1, 24)
        else:
            x = self._first + _RATIO ** (np.arange(-400, 400) / 4)
        log_survival = np.asarray(self._log_survival(x))
        x = x[log_survival < -15][:24:4]
        log_survival = np.asarray(self._log_survival(x))
        is_telling = ~(log_survival < -60)
        x = x[is_telling]
        log_survival = log_survival[is_telling]
        if not len(x):  # it falls from 1e-7 to nothing at once
            return self._last == np.inf and not np.isfinite(self._log_survival(np.array(1e30)))
        plain = np.exp(self._log_density(x) - log_survival)
        return not np.allclose(plain, self._in_the_tail(x), rtol=1e-11, atol=0)

    def _in_the_tail(self, durations: Array) -> Array:
        """Use 1 / rate = ∫ pdf(x + s) / pdf(x) ds, in which nothing underflows or cancels.

        Each integral runs up to the next duration, and goes on with that one's.
        """
        x, positions = np.unique(durations, return_inverse=True)
        at_x = self._log_density(x)
        room = self._last - x
        step = 1e-6 * np.minimum(x, room)
        # The density falls by the factor e within about this distance.
        scale = np.fmin(step / np.abs(at_x - self._log_density(x + step)), np.minimum(x, room))

        def ratio(owners: Indices, s: Array) -> Array:
            ratios = np.exp(self._log_density(x[owners, None] + s) - at_x[owners, None])
            return np.where(np.isfinite(ratios), ratios, 0)[None]

        gaps = np.append(np.diff(x), room[-1])
        pieces = Pieces.between(np.minimum(scale[:, None] * _TAIL_PIECES, gaps[:, None]))
        integrals = Quadrature(rtol=1e-9, spare=0).integrate(ratio, pieces, len(x))[0][0]
        masses = np.log(integrals) + at_x
        log_survival = np.logaddexp.accumulate(np.where(np.isnan(masses), -np.inf, masses)[::-1])
        return np.asarray(np.exp(at_x - log_survival[::-1])[positions])


def _is_discrete(distribution: object) -> bool:
    """Tell by the names of its classes, since SciPy does not export those of its newer kind."""
    family = getattr(distribution, "dist", distribution)
    names = {kind.__name__ for kind in type(family).__mro__}
    return bool(names & {"rv_discrete", "DiscreteDistribution"})


def _member(distribution: object) -> tuple[str, tuple[float, ...]] | None:
    """Return the name and the parameters of a distribution whose family has formulas."""
    family = getattr(distribution, "dist", None)
    name = families.name_of(family)
    if name is None or not type(distribution).__module__.startswith("scipy"):
        return None
    arguments = getattr(distribution, "args", ())
    given = parameters_of(family, arguments, getattr(distribution, "kwds", {}))
    return name, tuple(np.asarray(value, dtype=float).item() for value in given)


@final
@dataclass(frozen=True)
class HazardRate(Operation):
    """A hazard as a node of a graph."""

    rates: Callable[[Array], Array]
    log_survival: Callable[[Array], ArrayLike]
    first: float
    last: float
    sampling_reason: str | None = None
    member: tuple[str, tuple[float, ...]] | None = None
    is_opaque = True

    def __call__(self, *values: Array) -> Array:
        return self.rates(np.asarray(values[0]))

    def formula(self, node: Node) -> Node | None:
        if self.member is None:
            return None
        family, parameters = self.member
        return families.formula(family, "hazard", *node.arguments, *map(constant, parameters))

    def companions(self, node: Node) -> Sequence[Node]:
        """It breaks at the ends of the support, and peaks where the survival falls steeply."""
        (duration,) = node.arguments
        ends = [constant(end) for end in (self.first, self.last) if end < np.inf]
        steps = [apply(LESS, duration, end) for end in ends]
        return [*steps, apply(Monotone(self._survival), duration)]

    def _survival(self, durations: Array) -> Array:
        return np.exp(self.log_survival(durations))


def longest_sojourn(rate: Expression) -> float:
    """Return where the support of a hazard ends that a rate is a multiple of, or adds to."""
    if rate.constant is not None or rate.reads_point:
        return np.inf
    waiting = [reading.root for _, _, reading in rate.readings(Points([]))]
    ends = [np.inf]
    while waiting:
        node = waiting.pop()
        if isinstance(node.operation, HazardRate) and node.arguments[0].name == DURATION:
            ends.append(node.operation.last)
        is_multiple = node.operation is MULTIPLY and any(x.value for x in node.arguments)
        if node.operation is ADD or is_multiple:
            waiting += node.arguments
    return min(ends)
