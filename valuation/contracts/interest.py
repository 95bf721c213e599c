"""Discounting. However interest is given, the factor is exp(−R), for the integral R of a force."""

from __future__ import annotations

import numbers
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias, TypedDict, final

import numpy as np

from approximations.plane.outlines import Outlines
from approximations.plane.scan import Scan
from approximations.plane.span import Span, real
from statespaces import Points
from statespaces.expressions.composite import Composite
from statespaces.expressions.expression import Expression
from statespaces.expressions.restriction import Restriction
from statespaces.expressions.signatures import parameter_counts
from statespaces.numerics.arrays import Array, Indices
from statespaces.numerics.polynomials import gauss, legendre
from statespaces.numerics.quadrature import Pieces, Quadrature
from valuation.contracts.curves import Curve, read_curve

Rate: TypeAlias = float | Callable[..., object]

_QUADRATURE = Quadrature(atol=1e-16)
# With so many pieces, no stretch of a thousandth of the span is without a node.
_PIECES = 128
# exp overflows a little above this.
_LARGEST_EXPONENT = 700


class Interest(TypedDict, total=False):
    """The keywords for interest, of which a valuation takes exactly one.

    `force_of_interest` is compounded continuously, and `annual_effective_rate` once a unit of time.
    Each is a number or a function f(t), and may be negative. `discount_factors` is a dict or a
    pandas Series from absolute times to factors, with a constant force between them.
    """

    force_of_interest: Rate
    annual_effective_rate: Rate
    discount_factors: Curve


@final
class Discount(Composite):
    """The factor from the start of a span to an elapsed time.

    `error` bounds its relative error, and `outlines` tell where it is not smooth.
    """

    def __init__(self, interest: Interest, span: Span) -> None:
        self.error = 0.0
        self.outlines = Outlines.of([], span.domain, 0.0)
        self._span = span
        self._exponent: Callable[[Array], Array]
        name, given = _only_keyword(interest)
        if "discount_factors" in interest:
            self._take_curve(interest["discount_factors"])
        elif not callable(given):
            self._exponent = _Proportional(_constant_force(given, name))
        elif span.length:
            self._take_function(given, name)
        else:
            self._exponent = _Proportional(0.0)
        if np.abs(self._exponent(np.linspace(0, span.length, 65))).max() > _LARGEST_EXPONENT:
            raise ValueError("the discount factor overflows; give a rate such as 0.03, for 3%.")

    def __call__(self, elapsed: Array) -> Array:
        return np.exp(-self._exponent(elapsed))

    def _take_curve(self, curve: Curve) -> None:
        first = self._span.first
        times, factors = read_curve(curve, self._span)
        logarithms = np.log(factors)
        at_start = np.interp(first, times, logarithms)
        self._exponent = _PiecewiseLinear(times - first, at_start - logarithms)
        self.outlines = replace(self.outlines, times=times)

    def _take_function(self, rate: Callable[..., object], name: str) -> None:
        if 1 not in parameter_counts(rate):
            raise TypeError(f"{name} cannot be called as f(t); give a function that can.")
        span = self._span
        # It is kept as an attribute, so that a bound lists what is assumed of it.
        self._rate = Expression(rate, name, "t").read(span.domain)
        self.outlines = Outlines.of([Restriction(self._rate, Points([]))], span.domain, 0.0)
        integral = _IntegralOfForce(self._rate, span, self.outlines.times - span.first)
        self._exponent = integral
        self.error = integral.error  # since exp(−R − δ) ≈ exp(−R) (1 − δ)
        if self.outlines.scans:
            # It is the factor that later quadratures meet, and that is smoother than the force.
            scan = Scan(self._factor_as_row, uses_duration=False, is_costly=False)
            self.outlines = replace(self.outlines, scans=[scan])

    def _factor_as_row(self, t: Array, u: Array) -> Array:
        return self(t - self._span.first)[None]


def _only_keyword(interest: Interest) -> tuple[str, object]:
    known = Interest.__annotations__.keys()
    if len(interest) != 1 or not interest.keys() <= known:
        raise TypeError(
            f"the keywords {sorted(interest)} do not give the interest; "
            f"use exactly one of {', '.join(f'{name}=' for name in known)}."
        )
    return next(iter(interest.items()))


def _constant_force(rate: object, name: str) -> float:
    if not isinstance(rate, numbers.Real | np.ndarray):
        raise TypeError(f"{name} is {rate!r}; give a number or a function f(t).")
    return float(_forces(np.array([real(rate, name)]), name, None)[0])


def _forces(rates: Array, name: str, times: Array | None) -> Array:
    """Check rates under a keyword, and return their forces: log(1 + i) for an effective rate i."""
    is_effective = name == "annual_effective_rate"
    is_usable = np.isfinite(rates)
    if is_effective:
        is_usable &= rates > -1
    if not is_usable.all():
        first = int(np.argmin(is_usable))
        place = "" if times is None else f" at t={times[first]:.6g}"
        condition = " above -1" if is_effective else ""
        raise ValueError(f"{name} is {rates[first]}{place}; it must be a finite number{condition}.")
    return np.log1p(rates) if is_effective else rates


@final
@dataclass(frozen=True)
class _Proportional:
    force: float

    def __call__(self, elapsed: Array) -> Array:
        return self.force * elapsed


@final
@dataclass(frozen=True)
class _PiecewiseLinear:
    knots: Array
    heights: Array

    def __call__(self, elapsed: Array) -> Array:
        return np.asarray(np.interp(elapsed, self.knots, self.heights))


@final
class _IntegralOfForce:
    """∫ force from the start, as a polynomial on each piece of an adaptive quadrature."""

    def __init__(self, rate: Expression, span: Span, breaks: Array) -> None:
        def force(_: Indices, elapsed: Array) -> Array:
            times = span.time(elapsed.ravel())
            rates = np.broadcast_to(rate(times), times.size)
            return _forces(rates, rate.name, times).reshape(1, *elapsed.shape)

        edges = np.union1d(np.linspace(0, span.length, _PIECES + 1), breaks.clip(0, span.length))
        leaves = list(_QUADRATURE.leaves(force, Pieces.between(edges[None])))
        self.error = float(sum(leaf.errors.sum() for leaf in leaves))

        starts = np.concatenate([leaf.pieces.lower for leaf in leaves])
        order = np.argsort(starts)
        forces = np.vstack([leaf.values[0] for leaf in leaves])[order]  # (piece, node)
        self._starts = starts[order]
        self._widths = np.diff(self._starts, append=span.length)

        rule = gauss(_QUADRATURE.order)
        # The integral from the start of each piece, as (piece, Legendre coefficient).
        self._coefficients = self._widths[:, None] * forces @ rule.antiderivatives()
        of_pieces = self._widths * (forces @ rule.weights)
        self._at_starts = np.cumsum(of_pieces) - of_pieces

    def __call__(self, elapsed: Array) -> Array:
        pieces = np.maximum(np.searchsorted(self._starts, elapsed, side="right") - 1, 0)
        shares = (elapsed - self._starts[pieces]) / self._widths[pieces]
        terms = legendre(shares, _QUADRATURE.order + 1) * self._coefficients[pieces]
        return np.asarray(self._at_starts[pieces] + terms.sum(axis=-1))
