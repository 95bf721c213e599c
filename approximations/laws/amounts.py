"""Integrating an amount that depends on the point over the elements of a basis.

One rule serves at every time and duration. It is adapted to the amount at a few (t, u), and its
error is estimated at a few others, against the rule of a finer basis.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias, final

import numpy as np

from approximations.plane.span import Span
from statespaces import Between, MeasurableSet, Points
from statespaces.bases.basis import Basis
from statespaces.bases.integration import quadrature_between
from statespaces.expressions.expression import Expression
from statespaces.numerics import margins
from statespaces.numerics.arrays import Array, spread_evenly
from statespaces.numerics.matrices import Matrix, apply, selection, transpose
from statespaces.numerics.operators import product
from statespaces.points import arrays_in
from statespaces.sets import cuts_of

# Some times, and a duration for each.
Places: TypeAlias = tuple[Array, Array]

# Up to so many points all represent an amount. Of more in a continuum, about a few do.
_MANY_POINTS = 200
_FEW_POINTS = 24
# Two rules for the mass of a set that differ by less than this differ by rounding.
_ROUNDING_OF_MASSES = 1e-11
# Trial places avoid round numbers, where breaks tend to be. Times are shares of the span, a row for
# each sample, and durations are shares of the elapsed time.
_TRIAL_TIMES = np.array([[0.23, 0.61, 0.97], [0.11, 0.47, 0.83]])
_TRIAL_DURATIONS = np.array([0.9, 0.2, 1.0])


@final
@dataclass(frozen=True)
class AmountQuadrature:
    """A rule for the integrals of an amount f against the elements: ∫ f dφ_i ≈ Σ_j W_ij f(x_j)."""

    amount: Expression
    points: Points[Hashable]  # the x_j
    weights: Matrix  # W, (element, point)
    errors: Callable[[], Array]  # (element,): an estimate for each integral, which is costly
    representatives: Points[Hashable]  # where f is searched for its breaks and its largest size

    @staticmethod
    def on_set(
        basis: Basis[Hashable], subset: MeasurableSet, amount: Expression, places: list[Places]
    ) -> AmountQuadrature:
        """Adapt a rule at the first of two `trial_places`, and check it at the second."""
        fitting, checking = places
        cuts = cuts_of(amount, nodes_in(basis, subset))
        rule = adapted_rule(basis, subset, partial(amount.outer, *fitting), cuts)

        def errors() -> Array:
            return _rule_errors(basis, subset, partial(amount.outer, *checking), cuts, rule)

        return AmountQuadrature(amount, *rule, errors, representatives(amount, rule[0], checking))

    def integrals(self, t: Array, u: Array) -> Array:
        """Return (element, place)."""
        return apply(self.weights, self.amount.outer(t, u, self.points))


def _rule_errors(
    basis: Basis[Hashable],
    subset: MeasurableSet,
    function: Callable[[Points[Hashable]], Array],
    cuts: Sequence[MeasurableSet],
    rule: tuple[Points[Hashable], Matrix],
) -> Array:
    """Set the integrals of a function's columns by a rule against those on a finer basis."""
    fine = basis.refined()
    if fine is basis:
        return np.zeros(basis.size)
    points, weights = rule
    fine_points, fine_weights = adapted_rule(fine, subset, function, cuts)
    fine_values = function(fine_points)
    reference = _coarsened(basis, fine, apply(fine_weights, fine_values))
    gaps = np.abs(apply(weights, function(points)) - reference).max(axis=1)
    # Both rules may miss a part of the set, which shows in their integral of 1.
    missed = np.abs(apply(weights, np.ones(len(points))) - basis.masses(subset))
    largest = np.abs(fine_values).max(initial=0)
    return np.asarray(margins.CELL_QUADRATURE_GAP * gaps + largest * missed)


def representatives(
    amount: Expression, points: Points[Hashable], places: Places
) -> Points[Hashable]:
    """Return points that stand for all: evenly spread, where the amount peaks, and of each kind."""
    if len(points) <= _MANY_POINTS or not _has_floats(points):
        return points
    spread = spread_evenly(len(points), _FEW_POINTS)
    peaks = np.abs(amount.outer(*places, points)).argmax(axis=0)
    of_each_block = [positions[0] for positions, _ in points.blocks]
    return points.take(np.unique([*spread, *peaks, *of_each_block]))


def _has_floats(points: Points[Hashable]) -> bool:
    return any(array.dtype.kind == "f" for _, batch in points.blocks for array in arrays_in(batch))


def nodes_in(basis: Basis[Hashable], subset: MeasurableSet) -> Points[Hashable]:
    """Return points all over a set, however small it is compared with the cells."""
    nodes = basis.nodes if basis.atomic.all() else basis.fitted_to(subset).nodes
    return nodes.take(np.flatnonzero(subset.indicator(nodes)))


def mass_errors(basis: Basis[Hashable], subset: MeasurableSet, masses: Array) -> Array:
    """Estimate the error of each element's mass in a set. A predicate's comes from quadrature."""
    fine = basis.refined()
    if fine is basis:
        return np.zeros(basis.size)
    gaps = np.abs(_coarsened(basis, fine, fine.masses(subset)) - masses)
    return np.where(gaps > _ROUNDING_OF_MASSES, margins.CELL_QUADRATURE_GAP * gaps, 0)


def _coarsened(basis: Basis[Hashable], fine: Basis[Hashable], integrals: Array) -> Array:
    """Turn integrals against the elements of a finer basis into those against this basis."""
    return apply(transpose(basis.transfer(fine)), integrals)


def trial_places(span: Span, window: Between) -> list[Places]:
    """Return two small samples of times, the span's dates if it has any, with their durations."""
    if len(span.dates):
        times = span.dates[(_TRIAL_TIMES * len(span.dates)).astype(np.intp)]
    else:
        times = span.time(_TRIAL_TIMES * span.length)
    durations = (times - span.first) * _TRIAL_DURATIONS
    durations[:, -1] += span.duration  # the last is on the start's sojourn
    longest = max(np.nextafter(window.high, 0), window.low)
    return list(zip(times, np.clip(durations, window.low, longest), strict=True))


def adapted_rule(
    basis: Basis[Hashable],
    subset: MeasurableSet,
    function: Callable[[Points[Hashable]], Array],
    cuts: Sequence[MeasurableSet],
) -> tuple[Points[Hashable], Matrix]:
    """Return points of a set, and the weights (element, point) for the integrals ∫_set f dφ_i.

    The rule resolves the set, and each column of the `function`, which may break at the `cuts`.
    """

    def to_resolve(points: Points[Hashable]) -> Array:
        inside = np.flatnonzero(subset.indicator(points))
        columns = function(points.take(inside))
        rows = np.zeros((1 + columns.shape[1], len(points)))
        rows[0, inside] = 1
        rows[1:, inside] = columns.T
        return rows

    points, masses = quadrature_between(basis, [subset, *cuts], to_resolve)
    inside = np.flatnonzero(subset.indicator(points))
    return points.take(inside), transpose(product(selection(inside, len(points)), masses))
