"""A discount factor as a graph in the time, which rounds none of the user's numbers."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, final

import numpy as np
from numpy.polynomial.chebyshev import chebpts1
from numpy.polynomial.polynomial import polyfit

from approximations.plane.span import Span, real
from approximations.proofs.plane import exact, limits_of
from statespaces import Points
from statespaces.expressions.expression import Expression
from statespaces.expressions.graph.arithmetic import UNIT, ZERO, divided, minus, plus, times
from statespaces.expressions.graph.elementary import clamped, of
from statespaces.expressions.graph.node import TIME, Node, apply, constant, variable
from statespaces.expressions.graph.program import evaluate
from statespaces.expressions.graph.steps import Band
from statespaces.expressions.graph.tables import lookup, unfolded
from statespaces.numerics.arrays import Array
from statespaces.proofs.ball import Ball, above, total
from statespaces.proofs.boxes import Boxes
from statespaces.proofs.cover import Cover, covered
from statespaces.proofs.formulas.normal_form import Formula
from statespaces.proofs.functions import log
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
_BUDGET = 1e-13


class _Pieces(NamedTuple):
    """Between two knots, z = (t − centre)/width."""

    knots: Array
    centres: Array
    widths: Array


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
            return _of_curve(interest["discount_factors"], span)
        ((name, rate),) = interest.items()
        force = _as_force(name)
        if not callable(rate):
            exponent = times(force(unfolded(real(rate, name), _T)), minus(constant(span.first), _T))
            return ExactDiscount(of(np.exp, exponent))
        if not span.length:
            return ExactDiscount(UNIT)
        function = Expression(rate, name, "t").read(span.domain)
        return _of_force(force(_unfolded_graph(function)), name, span)


def _as_force(name: str) -> Callable[[Node], Node]:
    return lambda rate: of(np.log1p, rate) if name == "annual_effective_rate" else rate


def _unfolded_graph(function: Expression) -> Node:
    root = graph_of(function, Points([]))
    return root if root.value is None else unfolded(root.value, _T)


def _of_curve(curve: Curve, span: Span) -> ExactDiscount:
    """Interpolate the logarithms of the factors, less that at the start."""
    knots, factors = read_curve(curve, span)
    if len(knots) < 2:
        return ExactDiscount(UNIT)
    logarithms = log(Ball.of(factors))
    widths = Ball.of(knots[1:]) - knots[:-1]
    slopes = (logarithms[1:] - logarithms[:-1]) / widths
    first = int(np.searchsorted(knots[1:-1], span.first, side="right"))
    at_start = logarithms[first] + slopes[first] * (Ball.of(span.first) - knots[first])
    heights = logarithms[:-1] - at_start
    piece = apply(Band.among(knots[1:-1], "right"), _T)
    rise = times(lookup(slopes.mid, piece), minus(_T, lookup(knots[:-1], piece)))
    rounding = heights.radius + slopes.radius * (widths.magnitude + 2 * span.resolution)
    return _with_exponent(plus(lookup(heights.mid, piece), rise), rounding.max(), "the curve")


def _of_force(force: Node, name: str, span: Span) -> ExactDiscount:
    """Integrate polynomials that follow a force, in a variable z from −1 to 1 on each piece."""
    starts = np.sort(_cover(force, name, span, _BUDGET).boxes.corners[TIME].mid[:, 0])
    is_apart = np.diff(starts, append=span.last) > 16 * span.resolution
    knots = np.union1d(starts[is_apart].clip(span.first, span.last), [span.first, span.last])
    knots = np.union1d(knots, knots[:-1] / 2 + knots[1:] / 2)
    pieces = _Pieces(knots, knots[:-1] / 2 + knots[1:] / 2, np.diff(knots) / 2)
    coefficients = _fitted(force, pieces)
    heights = _heights(coefficients, pieces)

    piece = apply(Band.among(knots[1:-1], "right"), _T)
    width = lookup(pieces.widths, piece)
    # Clamping changes no value, but keeps the enclosure across a knot small.
    z = clamped(divided(minus(_T, lookup(pieces.centres, piece)), width), constant(-2), constant(2))
    slope = ZERO
    integral = ZERO
    for power in reversed(range(_DEGREE + 1)):
        coefficient = lookup(coefficients[:, power], piece)
        slope = plus(times(slope, z), coefficient)
        integral = times(plus(integral, divided(coefficient, constant(power + 1))), z)

    one, zero = (Series(Ball.of([[[value]]]), (_SHARE,)) for value in (1.0, 0.0))
    gaps = misfits(_cover(minus(force, slope), name, span, _BUDGET), one, zero)
    exponent = minus(ZERO, plus(lookup(heights.mid, piece), times(width, integral)))
    return _with_exponent(exponent, total(gaps) + heights.radius.max(), name)


def _with_exponent(exponent: Node, error: float, name: str) -> ExactDiscount:
    """An exponent that is off by δ ≤ 1 puts the factor off by the share e^δ − 1 ≤ 2δ."""
    if not error <= 0.5:
        raise ProofError(f"no bound can be proved with {name}, which has no bound; keep it finite.")
    return ExactDiscount(of(np.exp, exponent), 2 * float(above(error)))


def _cover(root: Node, name: str, span: Span, budget: float) -> Cover:
    ends = Ball.of([[span.first, span.last]])
    corners = {TIME: ends, _SHARE: Ball.of([[0.0, 1.0]])}
    whole = Boxes(np.zeros(1, np.intp), corners, ends[:, 1:] - ends[:, :1], limits_of(span))
    return covered(Formula(root, name, whole), whole, np.ones(1), budget)


def _fitted(force: Node, pieces: _Pieces) -> Array:
    """Return the coefficients (piece, power) of z."""
    nodes = chebpts1(_DEGREE + 1)
    times = pieces.centres[:, None] + pieces.widths[:, None] * nodes
    values = np.broadcast_to(evaluate(force, {TIME: times}), times.shape)
    return np.asarray(polyfit(nodes, np.nan_to_num(values.T, posinf=0, neginf=0), _DEGREE).T)


def _heights(coefficients: Array, pieces: _Pieces) -> Ball:
    """Return the integral of the polynomials from the start to each centre."""
    knots, centres, widths = map(exact, pieces)
    powers = np.arange(1, _DEGREE + 2).astype(object)
    before, after = (
        widths
        * (exact(coefficients) * ((ends - centres) / widths)[:, None] ** powers / powers).sum(1)
        for ends in (knots[:-1], knots[1:])
    )
    return Ball.rounded(np.cumsum(after - before) - after)
