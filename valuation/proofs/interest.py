"""A discount factor as a graph in the time, which rounds none of the user's numbers."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import final

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from approximations.plane.span import Span, real
from approximations.proofs.plane import limits_of
from statespaces import Points
from statespaces.expressions.expression import Expression
from statespaces.expressions.graph.arithmetic import UNIT, ZERO, divided, minus, plus, times
from statespaces.expressions.graph.elementary import of
from statespaces.expressions.graph.node import TIME, Node, apply, constant, variable
from statespaces.expressions.graph.program import Program
from statespaces.expressions.graph.steps import Band
from statespaces.expressions.graph.tables import lookup
from statespaces.numerics.arrays import Array
from statespaces.proofs.ball import Ball, above, total
from statespaces.proofs.boxes import Boxes
from statespaces.proofs.cover import Cover, covered
from statespaces.proofs.formulas.normal_form import Formula
from statespaces.proofs.indicators import graph_of
from statespaces.proofs.integrals import misfits
from statespaces.proofs.refusal import ProofError
from statespaces.proofs.series import Series
from valuation.contracts.curves import Curve, read_curve
from valuation.contracts.interest import Interest

_T = variable(TIME)
_SHARE = "share of the span"
# A force that varies is replaced by polynomials of this degree, on pieces that suit this budget.
_DEGREE = 14
_BUDGET = 1e-14


@final
@dataclass(frozen=True)
class ExactDiscount:
    """The true factor is within the share `error` of the graph `factor`."""

    factor: Node
    error: float = 0.0

    @staticmethod
    def of(interest: Interest, span: Span) -> ExactDiscount:
        """Read interest that a `Discount` has checked."""
        if "discount_factors" in interest:
            return ExactDiscount(_of_curve(interest["discount_factors"], span))
        ((name, rate),) = interest.items()
        force = _as_force(name)
        if not callable(rate):
            exponent = times(force(_unfolded(real(rate, name))), minus(constant(span.first), _T))
            return ExactDiscount(of(np.exp, exponent))
        if not span.length:
            return ExactDiscount(UNIT)
        function = Expression(rate, name, "t").read(span.domain)
        return _of_force(force(_unfolded_graph(function)), name, span)


def _as_force(name: str) -> Callable[[Node], Node]:
    return lambda rate: of(np.log1p, rate) if name == "annual_effective_rate" else rate


def _unfolded(number: float) -> Node:
    """Return a number as a table in the time, which no operation joins with another number."""
    return lookup([number], apply(Band.among(np.zeros(0), "right"), _T))


def _unfolded_graph(function: Expression) -> Node:
    root = graph_of(function, Points([]))
    return root if root.value is None else _unfolded(root.value)


def _of_curve(curve: Curve, span: Span) -> Node:
    """Interpolate the logarithms of the factors, and divide by the factor at the start."""
    knots, factors = read_curve(curve, span)
    if len(knots) < 2:
        return UNIT

    def logarithm(t: Node) -> Node:
        piece = apply(Band.among(knots[1:-1], "right"), t)
        first, last = (lookup(x, piece) for x in (knots[:-1], knots[1:]))
        before, after = (of(np.log, lookup(x, piece)) for x in (factors[:-1], factors[1:]))
        slope = divided(minus(after, before), minus(last, first))
        return plus(before, times(slope, minus(t, first)))

    return of(np.exp, minus(logarithm(_T), logarithm(_unfolded(span.first))))


def _of_force(force: Node, name: str, span: Span) -> ExactDiscount:
    """Integrate polynomials that follow a force.

    The exponent is then off by at most δ = ∫ |force − polynomials| + the rounding of its heights,
    and the factor by the share e^δ − 1 ≤ 2δ, for δ ≤ 1.
    """
    starts = _cover(force, name, span, _BUDGET).boxes.corners[TIME].mid[:, 0]
    knots = np.union1d(starts.clip(span.first, span.last), [span.first, span.last])
    knots = np.union1d(knots, knots[:-1] / 2 + knots[1:] / 2)
    centres = knots[:-1] / 2 + knots[1:] / 2
    coefficients = _fitted(force, knots, centres)
    heights, rounding = _heights(coefficients, knots, centres)

    piece = apply(Band.among(knots[1:-1], "right"), _T)
    offset = minus(_T, lookup(centres, piece))
    slope = ZERO
    integral = ZERO
    for power in reversed(range(_DEGREE + 1)):
        coefficient = lookup(coefficients[:, power], piece)
        slope = plus(times(slope, offset), coefficient)
        integral = times(plus(integral, divided(coefficient, constant(power + 1))), offset)

    one, zero = (Series(Ball.of([[[value]]]), (_SHARE,)) for value in (1.0, 0.0))
    gaps = misfits(_cover(minus(force, slope), name, span, 1e-15), one, zero)
    error = float(above(total(gaps) + rounding))
    if not error <= 1:
        raise ProofError(f"no bound can be proved with {name}, which has no bound; keep it finite.")
    return ExactDiscount(of(np.exp, minus(ZERO, plus(lookup(heights, piece), integral))), 2 * error)


def _cover(root: Node, name: str, span: Span, budget: float) -> Cover:
    ends = Ball.of([[span.first, span.last]])
    corners = {TIME: ends, _SHARE: Ball.of([[0.0, 1.0]])}
    whole = Boxes(np.zeros(1, np.intp), corners, ends[:, 1:] - ends[:, :1], limits_of(span))
    return covered(Formula(root, name, whole.varying), whole, np.ones(1), budget)


def _fitted(force: Node, knots: Array, centres: Array) -> Array:
    """Return the coefficients (piece, power) in the distance from each centre."""
    program = Program([force])
    coefficients = np.zeros((len(centres), _DEGREE + 1))
    for row, centre, width in zip(coefficients, centres, np.diff(knots) / 2, strict=True):

        def values(x: Array, centre: float = centre, width: float = width) -> Array:
            return np.broadcast_to(program({TIME: centre + width * x})[0], x.shape)

        powers = Chebyshev.interpolate(values, _DEGREE).trim(1e-17).convert(kind=Polynomial).coef
        row[: len(powers)] = powers / width ** np.arange(len(powers))
    return np.nan_to_num(coefficients, posinf=0, neginf=0)


def _heights(coefficients: Array, knots: Array, centres: Array) -> tuple[Array, float]:
    """Return the integral at each centre as a float, and the most that this rounds."""
    heights = []
    reached = Fraction(0)
    for row, centre, first, last in zip(coefficients, centres, knots[:-1], knots[1:], strict=True):
        offsets = (Fraction(end) - Fraction(centre) for end in (first, last))
        before, after = (sum(Fraction(c) * x**k / k for k, c in enumerate(row, 1)) for x in offsets)
        heights.append(reached - before)
        reached += after - before
    rounded = Ball.rounded(np.array(heights, dtype=object))
    return rounded.mid, float(rounded.radius.max())
