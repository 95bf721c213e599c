"""The mean of an amount without a bound, over the mass that a basis loses.

Total variation does not bound it. Let Q(p) be the size that the amount exceeds with the probability
p. A lost mass ε carries at most ∫_0^ε Q(p) dp, and far out Q(p) ≈ c + b·p^(−a). Three quantiles at
p, rp and r²p give the index, as in Pickands's estimator:

    r^a = (Q(p) − Q(rp)) / (Q(rp) − Q(r²p))
"""

from __future__ import annotations

import math
from collections.abc import Hashable

import numpy as np

from approximations.laws.amounts import Places
from approximations.laws.tails import grows_without_bound
from statespaces import MeasurableSet, Measure, Points
from statespaces.expressions.expression import Expression
from statespaces.notices import warn
from statespaces.numerics import margins
from statespaces.numerics.arrays import Array
from statespaces.sets import Rectangle

# The quantiles are read from so many times the error of the law, at most a decade apart, and no
# nearer to each other or to the bulk than this.
_ABOVE_ERROR = 4.0
_WIDEST_RATIO = 10.0
_NARROWEST_RATIO = 2.0
_BULK = 0.5
# A tail that is lighter still is treated as one of this index.
_LEAST_INDEX = 0.01


def mean_size_where_lost(
    amount: Expression,
    sets: tuple[MeasurableSet, ...],
    places: Places,
    marginal: Measure[Hashable],
    lost: float,
) -> float:
    """Estimate the mean of |amount| on a `lost` mass. It is 0 unless the amount has no bound."""
    points = marginal.basis.nodes
    masses = np.abs(marginal.weights)
    subset = sets[0]
    if amount.arity == 4:  # on jumps from the likeliest point
        likeliest = points.take(np.array([masses.argmax()]))
        points = Points.product([likeliest, points])
        subset = Rectangle(sets)
    paid = np.flatnonzero(subset.indicator(points) & (masses > 0))
    points = points.take(paid)
    if not grows_without_bound(amount, points, marginal.space, sets, places):
        return 0.0
    sizes = np.abs(amount.outer(*places, points)).max(axis=1)
    mean = _mean_of_tail(sizes, masses[paid], lost, marginal.error)
    if mean == math.inf:
        warn(
            f"{amount.name} grows so quickly in the tail of the law that it may have no mean; "
            "cap it, or if the tail is light further out, ask for a smaller tol with refine=True."
        )
    return mean


def _mean_of_tail(sizes: Array, masses: Array, lost: float, error: float) -> float:
    """Return ∫_0^ε Q(p) dp / ε for the `lost` mass ε, or 0 if the tail cannot be read."""
    level = _ABOVE_ERROR * error
    ratio = min(math.sqrt(_BULK * masses.sum() / level), _WIDEST_RATIO)
    if ratio < _NARROWEST_RATIO:
        return 0.0
    far, middle, near = _quantiles(sizes, masses, lost, level * ratio ** np.arange(3))
    if not far > middle > near > 0:
        return 0.0
    index = max(math.log((far - middle) / (middle - near), ratio), _LEAST_INDEX)
    if index > margins.HEAVIEST_TAIL:
        return math.inf
    power_at_level = (far - middle) / (1 - ratio**-index)  # b·p^(−a)
    power_where_lost = power_at_level * (level / lost) ** index / (1 - index)
    return float(margins.EXTRAPOLATED_TAIL * (far - power_at_level + power_where_lost))


def _quantiles(sizes: Array, masses: Array, lost: float, levels: Array) -> Array:
    """Return Q at some levels. The lost mass counts as larger than all the rest."""
    rising, ranks = np.unique(sizes, return_inverse=True)
    falling_masses = np.bincount(ranks, masses)[::-1]
    exceeding = lost + np.cumsum(falling_masses) - falling_masses / 2
    return np.asarray(np.interp(np.log(levels), np.log(exceeding), rising[::-1]))
