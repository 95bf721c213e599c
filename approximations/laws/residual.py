"""The integral of a law's residual in the forward equation.

The true evolution contracts total variation. So if an approximate law μ̃ leaves the residual ρ,
Duhamel's formula bounds its distance to the true law μ, with no exponential factor:

    |μ̃_s − μ_s| ≤ |μ̃_0 − μ_0| + ∫_0^s |ρ_t| dt.

The residual has two parts. One stays at the duration where it arises, so its norm is integrated
over the durations. The other arrives at duration 0, so it is summed first, and may cancel.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import NamedTuple, TypeAlias

import numpy as np

from approximations.error import Accrual
from approximations.laws.fields import DurationAtom, Field, sum_over_atoms
from approximations.laws.slices import integrate_slices
from approximations.laws.solution import Solution
from statespaces.bases.basis import Basis
from statespaces.numerics import margins
from statespaces.numerics.arrays import Array, Indices
from statespaces.numerics.quadrature import Pieces, Quadrature

# However smooth the law, its residual is accrued on at least so many intervals of time.
_LEAST_INTERVALS = 16
# An atom that moves across cells leaves a residual full of kinks, which is integrated more roughly.
_ROUGHLY = 10


class LocalResidual(NamedTuple):
    """A residual at some points (t, u)."""

    staying: Array  # (point,): the norm of the part that stays at the duration u
    arriving: Array  # (element, point): the signed weights of the part that arrives at duration 0
    companion: Array  # (point,): another size, which is integrated on the same points


# From times, durations and the readings of some fields there.
ResidualFunction: TypeAlias = Callable[[Array, Array, list[Array]], LocalResidual]


def accrue(
    solution: Solution[Hashable],
    fields: list[Field],
    residual: ResidualFunction,
    basis: Basis[Hashable],
    *,
    sums_durations: bool = False,
) -> tuple[Accrual, Accrual]:
    """Integrate the norm of a residual, and its companion, over the durations and the span.

    The weights that arrive are on `basis`. If one `sums_durations` first, the residual is given the
    fields' `totals`, which is right if it ignores the duration, and nothing of it stays there.
    """
    width = 4 * (basis.size + solution.discrete.width)

    def integrand(_: Indices, elapsed: Array) -> Array:
        times = elapsed.ravel()
        totals = [field.totals(times) for field in fields] if sums_durations else [None]
        readings = [total for total in totals if total is not None]
        if len(readings) == len(fields):
            local = residual(solution.span.time(times), times, readings)
            sizes = np.array(
                [local.staying + basis.variation_bound(local.arriving), local.companion]
            )
        else:
            sizes = _sizes_at(times, solution, fields, residual, basis, width)
        return sizes.reshape(2, *elapsed.shape)

    quadrature = Quadrature(rtol=_accuracy(solution), atol=1e-14, order=5, width=width)
    leaves = list(quadrature.leaves(integrand, Pieces.between(residual_edges(solution)[None])))
    times = np.concatenate([leaf.pieces.lower for leaf in leaves])
    amounts = np.hstack([leaf.integrals for leaf in leaves])  # (2, interval)
    errors = np.concatenate([leaf.errors for leaf in leaves])

    counted_error = margins.LAW_RESIDUAL_QUADRATURE_ERROR * errors.sum()
    amounts *= margins.LAW_RESIDUAL_INTEGRAL + counted_error / max(amounts.sum(), 1e-300)
    return Accrual(times, amounts[0]), Accrual(times, amounts[1])


def residual_edges(solution: Solution[Hashable]) -> Array:
    """Return the edges of the solution and of the rates, and the times when atoms meet a break."""
    breaks = solution.breaks
    length = solution.span.length
    even = np.linspace(0, length, _LEAST_INTERVALS + 1)
    # Those of the start's sojourn are among the breaks of entry.
    meetings = [np.minimum(atom.entry + breaks.durations, length) for atom in solution.atoms[1:]]
    edges = [solution.time_edges, breaks.times, breaks.entries, even, *meetings]
    return np.unique(np.concatenate(edges))


def _accuracy(solution: Solution[Hashable]) -> float:
    return 1e-3 * (_ROUGHLY if solution.discrete.drift.any() else 1)


def _sizes_at(
    elapsed: Array,
    solution: Solution[Hashable],
    fields: list[Field],
    residual: ResidualFunction,
    basis: Basis[Hashable],
    width: int,
) -> Array:
    """Return |ρ_t| and the companion, (2, time), each summed over the atoms and the density."""
    span = solution.span

    def stacked(times: Array, durations: Array, readings: list[Array]) -> Array:
        local = residual(span.time(times), durations, readings)
        return np.vstack([local.staying, local.companion, local.arriving * basis.norms[:, None]])

    def of_density(times: Array, entries: Array, durations: Array) -> Array:
        return stacked(times, durations, [field.density(entries, durations) for field in fields])

    def of_atom(atom: DurationAtom, times: Array) -> Array:
        readings = [field.atom(atom, times) for field in fields]
        return stacked(times, atom.durations(span, times), readings)

    rtol = 3 * _accuracy(solution)
    quadrature = Quadrature(rtol=rtol, atol=1e-15 / span.length, order=6, width=width)
    spread, errors = integrate_slices(
        of_density, solution, elapsed, quadrature, breaks=solution.breaks
    )
    totals = spread + sum_over_atoms(of_atom, solution.atoms, elapsed, 2 + basis.size)
    arriving = np.abs(totals[2:]).sum(axis=0)
    totals[0] += arriving + margins.LAW_RESIDUAL_QUADRATURE_ERROR * errors
    return totals[:2]
