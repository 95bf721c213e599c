"""What the polynomials in time and duration cost on one slab.

The error of a value is the expected integral of the residual along a path, plus what the path picks
up wherever the computed values do not join. Within a slab a path with N resets has 1 + N sojourns,
and each meets at most what the worst sojourn does. So the slab adds at most

    (1 + E N) · max ∫|residual|  +  max Σ |gaps between patches|  +  E N · max |entry mismatch|,

where the entry mismatch is that between the values at duration 0 and the polynomial that stood for
them. The residual vanishes at the nodes, so all three are measured at the checks between them.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import final

import numpy as np

from approximations.solvers.backward.equation import Equation
from approximations.solvers.backward.profile import Profile
from approximations.solvers.backward.slab_solution import SlabSolution, sums_paid
from statespaces.numerics import margins
from statespaces.numerics.arrays import EPSILON, Array

# Rounding alone can give a sojourn a residual of so many ε times the largest value.
_NOISE = 16


@final
@dataclass(frozen=True)
class TimeError:
    """The `total` bound for each row, and its parts by what would lower them."""

    total: Array  # (row,)
    along: Array  # (row, patch): falls with shorter patches
    across: Array  # (row, strip): falls with narrower strips
    entry_mismatch: Array  # (row,): falls with a narrower slab
    end_residuals: Array  # (row, patch, 2): the largest |residual| at σ = 0 and at σ = 1
    noise: Array  # (row,): what rounding alone can make the total


def time_error(equation: Equation, solution: SlabSolution, later: Profile) -> TimeError:
    """Bound the error that a slab adds to that of the `later` values from which it was solved."""
    slab = solution.slab
    rule = solution.rule
    slopes = solution.values.slopes
    weight = margins.BACKWARD_RESIDUAL * (1 + solution.resets)

    # On the sojourns that were solved for, between their nodes.
    values = solution.values.at_checks
    residuals = _residuals(
        equation, solution, rule.nodes, rule.checks, values, slopes @ rule.to_checks.T
    )
    along = weight * (residuals @ rule.check_weights).max(axis=2)
    end_residuals = residuals[..., [0, -1]].max(axis=2)

    # On the sojourns between those, whose values are interpolated.
    values = rule.to_checks @ solution.values.at_nodes
    residuals = _residuals(
        equation, solution, rule.checks, rule.nodes, values, rule.to_checks @ slopes
    )
    gaps = margins.BACKWARD_RESIDUAL * _gaps_between_patches(equation, solution, later)
    across = slab.sum_by_strip((weight * (residuals @ rule.weights) + gaps).max(axis=2))

    entry_mismatch = margins.BACKWARD_RESIDUAL * solution.resets * _entry_mismatch(solution)
    sizes = np.abs(values).max(axis=(1, 2, 3, 4))
    rounding = margins.BACKWARD_SLAB_ROUNDING * EPSILON * sizes
    worst_strip = (slab.sum_by_strip(along) + across).max(axis=1)
    return TimeError(
        total=worst_strip + entry_mismatch + rounding,
        along=along,
        across=across,
        entry_mismatch=entry_mismatch,
        end_residuals=end_residuals,
        noise=_NOISE * EPSILON * weight * sizes,
    )


def _residuals(
    equation: Equation,
    solution: SlabSolution,
    across: Array,
    along: Array,
    values: Array,
    slopes: Array,
) -> Array:
    """Return |length · drift − slope| (row, patch, ρ, σ), at its largest over the elements.

    The `values` and the `slopes` are those at the points ρ in `across` and σ in `along`.
    """
    slab = solution.slab
    t, u, lags = slab.places(across, along)
    flat_values = values.reshape(*values.shape[:2], t.size)
    drift = equation.drift(t.ravel(), u.ravel(), flat_values, solution.entry_values(lags))
    return np.asarray(
        np.abs(slab.lengths(across) * drift.reshape(values.shape) - slopes).max(axis=1)
    )


def _gaps_between_patches(equation: Equation, solution: SlabSolution, later: Profile) -> Array:
    """Return how far each patch ends from what follows it plus what is paid: (row, patch, ρ).

    Each gap is counted as often as a path can meet it.
    """
    slab = solution.slab
    rule = solution.rule
    expected = solution.following_values(later, rule.checks)
    sums = sums_paid(equation, slab, solution.date, rule.checks)
    if sums.any():
        expected = expected + equation.steps(expected, sums)
    gaps = np.abs(solution.values.ends @ rule.to_checks.T - expected).max(axis=1)
    return np.asarray(gaps * solution.passages[:, None])


def _entry_mismatch(solution: SlabSolution) -> Array:
    """Return for each row how far the values at duration 0 are from the entry polynomial."""
    slab = solution.slab
    rule = solution.rule
    swept = solution.values.beginnings[:, :, slab.entry_patches] @ rule.to_checks.T
    fitted = solution.entry_values(slab.entry_lags(rule.checks))
    return np.asarray(np.abs(swept.reshape(fitted.shape) - fitted).max(axis=(1, 2)))
