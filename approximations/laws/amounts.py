"""Integrating an amount that depends on the point over the elements of a basis."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import TypeAlias, final

import numpy as np

from approximations.plane.span import Span
from statespaces import Between, MeasurableSet, Points
from statespaces.bases.basis import Basis
from statespaces.bases.integration import quadrature_between
from statespaces.expressions.expression import Expression
from statespaces.numerics.arrays import Array, Indices
from statespaces.numerics.matrices import Matrix, apply, selection, transpose
from statespaces.numerics.operators import product
from statespaces.points import arrays_in
from statespaces.sets import cuts_of

Places: TypeAlias = tuple[Array, Array]

# The gap to a finer rule is only a sample of the error.
_MARGIN = 4
# Up to so many points, all are searched; of more in a continuum, a few.
_ALL, _FEW = 200, 24


@final
@dataclass(frozen=True)
class Rule:
    """Row i of `integrals`, times the amount at the `points`, is its integral for element i.

    `slack` estimates the error of each. A `few` of the points stand for all, where the amount is
    searched for breaks and for its largest size.
    """

    amount: Expression
    points: Points[Hashable]
    integrals: Matrix
    few: Points[Hashable]
    slack: Array

    @staticmethod
    def at(
        amount: Expression,
        points: Points[Hashable],
        integrals: Matrix,
        slack: Array,
        tried: Places,
    ) -> Rule:
        if len(points) <= _ALL or all(map(_has_no_floats, points.blocks)):
            return Rule(amount, points, integrals, points, slack)
        even = np.linspace(0, len(points) - 1, _FEW).astype(np.intp)
        largest = np.abs(amount.outer(*tried, points)).argmax(axis=0)
        chosen = np.unique([*even, *largest, *(positions[0] for positions, _ in points.blocks)])
        return Rule(amount, points, integrals, points.take(chosen), slack)

    @staticmethod
    def outer(
        basis: Basis[Hashable], subset: MeasurableSet, amount: Expression, places: list[Places]
    ) -> Rule:
        """Adapt a rule at some (t, u), and check it with a finer one at others."""
        first, second = places
        cuts = cuts_of(amount, nodes_in(basis, subset))
        points, integrals = adapted(basis, subset, lambda x: amount.outer(*first, x), cuts)
        fine, slack = basis.refined(), np.zeros(basis.size)
        if fine is not basis:
            others, finer = adapted(fine, subset, lambda x: amount.outer(*second, x), cuts)
            values = amount.outer(*second, others)
            checks = apply(transpose(basis.transfer(fine)), apply(finer, values))
            gaps = np.abs(apply(integrals, amount.outer(*second, points)) - checks).max(axis=1)
            missed = np.abs(apply(integrals, np.ones(len(points))) - basis.masses(subset))
            slack = _MARGIN * gaps + np.abs(values).max(initial=0) * missed
        return Rule.at(amount, points, integrals, slack, second)


def _has_no_floats(block: tuple[Indices, object]) -> bool:
    return all(array.dtype.kind != "f" for array in arrays_in(block[1]))


def nodes_in(basis: Basis[Hashable], subset: MeasurableSet) -> Points[Hashable]:
    """Return points all over a set, however small it is beside the cells."""
    nodes = basis.nodes if basis.atomic.all() else basis.fitted_to(subset).nodes
    return nodes.take(np.flatnonzero(subset.indicator(nodes)))


def slack_of_set(basis: Basis[Hashable], subset: MeasurableSet, masses: Array) -> Array:
    """Estimate the error in each element's mass in a set, which a predicate's quadrature has."""
    fine = basis.refined()
    if fine is basis:
        return np.zeros(basis.size)
    gaps = np.abs(apply(transpose(basis.transfer(fine)), fine.masses(subset)) - masses)
    return np.where(gaps > 1e-11, _MARGIN * gaps, 0)


def trial_places(span: Span, window: Between) -> list[Places]:
    """Return two small samples of times, the frame's dates if it has any, with durations."""
    shares = np.array([[0.23, 0.61, 0.97], [0.11, 0.47, 0.83]])
    times = span.time(shares * span.length)
    if len(span.dates):
        times = span.dates[(shares * len(span.dates)).astype(np.intp)]
    durations = (times - span.first) * [0.9, 0.2, 1.0] + [0, 0, span.duration]
    return list(
        zip(
            times,
            np.clip(durations, window.low, max(np.nextafter(window.high, 0), window.low)),
            strict=True,
        )
    )


def adapted(
    basis: Basis[Hashable],
    subset: MeasurableSet,
    function: Callable[[Points[Hashable]], Array],
    cuts: Sequence[MeasurableSet],
) -> tuple[Points[Hashable], Matrix]:
    """Return points of a set, and the matrix from values there to the integrals ∫_set f dφ_i."""

    def guide(points: Points[Hashable]) -> Array:
        inside = np.flatnonzero(subset.indicator(points))
        own = function(points.take(inside))
        values = np.zeros((own.shape[1] + 1, len(points)))
        values[0, inside], values[1:, inside] = 1, own.T
        return values

    points, masses = quadrature_between(basis, [subset, *cuts], guide)
    inside = np.flatnonzero(subset.indicator(points))
    return points.take(inside), transpose(product(selection(inside, len(points)), masses))
