"""Discounting."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Protocol, TypeAlias, TypedDict, final

import numpy as np

from approximations.plane.outlines import Lines, Scan
from approximations.plane.span import Span, real
from statespaces import Points
from statespaces.expressions.composite import Composite
from statespaces.expressions.expression import Expression
from statespaces.expressions.restriction import Restriction
from statespaces.expressions.signatures import parameter_counts
from statespaces.notices import warn
from statespaces.numerics.arrays import Array, Indices
from statespaces.numerics.polynomials import gauss, legendre
from statespaces.numerics.quadrature import Pieces, Quadrature

Rate: TypeAlias = float | Callable[..., object]


class _Curve(Protocol):
    def items(self) -> Iterable[tuple[object, object]]: ...


class Interest(TypedDict, total=False):
    """The keywords for interest, of which a valuation takes exactly one.

    `force_of_interest` is compounded continuously, and `annual_effective_rate` once a unit of time.
    Each is a number or a function f(t), and may be negative. `discount_factors` is a dict or a
    pandas Series from absolute times to factors, with a constant force between them.
    """

    force_of_interest: Rate
    annual_effective_rate: Rate
    discount_factors: _Curve


_QUADRATURE = Quadrature(atol=1e-16)
# With so many pieces, no stretch of a thousandth of the span is without a node.
_PIECES = 128
_LARGEST_EXPONENT = 700


@final
class Discount(Composite):
    """The factor exp(−∫ force) from the start of a span to an elapsed time."""

    def __init__(self, interest: Interest, span: Span) -> None:
        known = Interest.__annotations__.keys()
        if len(interest) != 1 or not interest.keys() <= known:
            raise TypeError(
                f"the keywords {sorted(interest)} do not give the interest; "
                f"use exactly one of {', '.join(f'{name}=' for name in known)}."
            )
        self.error = 0.0  # relative
        self.lines = Lines.of([], span.domain, 0.0)
        self._first = span.first
        self._exponent: Callable[[Array], Array]
        ((name, given),) = interest.items()
        if "discount_factors" in interest:
            times, factors = _read_curve(interest["discount_factors"], span)
            exponents = np.interp(span.first, times, np.log(factors)) - np.log(factors)
            self._exponent = _Linear(times - span.first, exponents)
            self.lines = replace(self.lines, times=times)
        elif callable(given) and span.length:
            self._integrate(given, name, span)
        elif callable(given) or isinstance(given, numbers.Real | np.ndarray):
            rate = np.array([0.0 if callable(given) else real(given, name)])
            self._exponent = _Constant(float(_forces(rate, name, None)[0]))
        else:
            raise TypeError(f"{name} is {given!r}; give a number or a function f(t).")
        if np.abs(self._exponent(np.linspace(0, span.length, 65))).max() > _LARGEST_EXPONENT:
            raise ValueError("the discount factor overflows; give a rate such as 0.03, for 3%.")

    def _integrate(self, rate: Callable[..., object], name: str, span: Span) -> None:
        if 1 not in parameter_counts(rate):
            raise TypeError(f"{name} cannot be called as f(t); give a function that can.")
        self._rate = Expression(rate, name, "t").read(span.domain)
        lines = Lines.of([Restriction(self._rate, Points([]))], span.domain, 0.0)
        integral = _Integral(self._rate, span, lines.times - span.first)
        self._exponent = integral
        self.error = integral.error
        # It is the factor that later quadratures meet, and that is smoother than the force.
        scans = [Scan(self._factors, uses_duration=False, is_costly=False)]
        self.lines = replace(lines, scans=scans if lines.scans else [])

    def _factors(self, t: Array, u: Array) -> Array:
        return self(t - self._first)[None]

    def __call__(self, elapsed: Array) -> Array:
        return np.exp(-self._exponent(elapsed))


def _forces(rates: Array, name: str, times: Array | None) -> Array:
    effective = name == "annual_effective_rate"
    usable = np.isfinite(rates) & ((rates > -1) | (not effective))
    if not usable.all():
        worst = int(np.argmin(usable))
        place = "" if times is None else f" at t={times[worst]:.6g}"
        raise ValueError(
            f"{name} is {rates[worst]}{place}; it must be a finite number{' above -1' * effective}."
        )
    return np.log1p(rates) if effective else rates


def _read_curve(curve: _Curve, span: Span) -> tuple[Array, Array]:
    if not hasattr(curve, "items"):
        raise TypeError(f"discount_factors is {curve!r}; give a dict from times to factors.")
    pairs = [
        (real(t, "a time of the curve"), real(x, f"the factor at {t}")) for t, x in curve.items()
    ]
    times, factors = np.array(sorted(pairs)).reshape(-1, 2).T
    if (factors <= 0).any() or (np.diff(times) == 0).any():
        raise ValueError("discount_factors is not a curve; give one positive factor at each time.")
    slack = span.resolution
    if not len(times) or times[0] > span.first + slack or times[-1] < span.last - slack:
        raise ValueError(
            f"discount_factors does not cover the span ({span.first:g}, {span.last:g}); times "
            "are absolute, and the curve needs its first point too, such as the factor 1 today."
        )
    if _look_like_yields(times, factors):
        warn(
            f"discount_factors runs from {factors[0]:g} to {factors[-1]:g}, which looks like "
            "yields; give factors, such as exp(-yield * term), with 1 today."
        )
    return times, factors


def _look_like_yields(times: Array, factors: Array) -> bool:
    """A curve may have any scale. Most are 1 somewhere, or would be at the time 0 at their pace."""
    if len(times) < 2 or np.isclose(factors, 1, rtol=1e-3).any():
        return False
    force = np.log(factors[0] / factors[-1]) / (times[-1] - times[0])
    since_zero = -np.log(factors[0]) / times[0] if times[0] > 0 else 0.0
    if since_zero and 1 / 3 < force / since_zero < 3:
        return False
    is_falling = bool((np.diff(factors) < 0).all())
    return bool(factors.max() < 0.25 or (factors.min() > 1 and not is_falling))


@final
@dataclass(frozen=True)
class _Constant:
    force: float

    def __call__(self, elapsed: Array) -> Array:
        return self.force * elapsed


@final
@dataclass(frozen=True)
class _Linear:
    knots: Array
    heights: Array

    def __call__(self, elapsed: Array) -> Array:
        return np.asarray(np.interp(elapsed, self.knots, self.heights))


@final
class _Integral:
    """The integral of the force from a function, as a polynomial on each of some pieces."""

    def __init__(self, function: Expression, span: Span, breaks: Array) -> None:
        rule = gauss(_QUADRATURE.order)

        def integrand(_: Indices, elapsed: Array) -> Array:
            times = span.time(elapsed.ravel())
            rates = np.broadcast_to(function(times), times.size)
            return _forces(rates, function.name, times).reshape(1, *elapsed.shape)

        edges = np.union1d(np.linspace(0, span.length, _PIECES + 1), breaks.clip(0, span.length))
        pieces = Pieces.between(edges[None])
        leaves = list(_QUADRATURE.leaves(integrand, pieces))
        starts = np.concatenate([leaf.pieces.lower for leaf in leaves])
        order = np.argsort(starts)
        values = np.vstack([leaf.values[0] for leaf in leaves])[order]
        self._starts = starts[order]
        self._widths = np.diff(self._starts, append=span.length)
        self._integrals = self._widths[:, None] * values @ rule.antiderivatives()
        wholes = self._widths * (values @ rule.weights)
        self._before = np.cumsum(wholes) - wholes
        self.error = float(sum(leaf.errors.sum() for leaf in leaves))

    def __call__(self, elapsed: Array) -> Array:
        pieces = np.maximum(np.searchsorted(self._starts, elapsed, side="right") - 1, 0)
        share = (elapsed - self._starts[pieces]) / self._widths[pieces]
        within = (legendre(share, _QUADRATURE.order + 1) * self._integrals[pieces]).sum(axis=-1)
        return np.asarray(self._before[pieces] + within)
