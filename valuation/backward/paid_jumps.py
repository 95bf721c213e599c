"""Jumps on a basis, with the lump sums that are paid on them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import final

import numpy as np

from kernels.intensity.discrete import DiscreteIntensity
from kernels.intensity.term import Term
from statespaces.bases.rims import is_within, steps_at_edges
from statespaces.numerics.arrays import Array, Mask
from statespaces.numerics.matrices import Matrix, apply, transpose
from valuation.backward.payouts import Payouts

# A smaller mass that a kernel sends out of the basis is rounding.
_LEAST_LOSS = 1e-14
# A smaller defect is no sign of an atom that is spread over a cell.
_LEAST_SMEAR = 1e-9
# Shares in a set that differ by less are the same.
_SAME_SHARE = 1e-9


@final
class PaidJumps:
    """Rates are (channel, place), and values and entry values (element, place)."""

    def __init__(self, terms: Sequence[Term], payouts: Payouts) -> None:
        self.discrete = DiscreteIntensity(terms, payouts.basis)
        self.can_escape = bool((self.discrete.lost > _LEAST_LOSS).any())  # from the basis
        self._payouts = payouts
        self._landings = payouts.landings(self.discrete)

    def lump_source(
        self, t: Array, u: Array, rates: Array, lower: Array, lower_entries: Array
    ) -> Array:
        """Return what the lump sums add to the source of the n-th moment.

        `lower` holds the moments V_1, …, V_(n−1), and `lower_entries` their entry values. A jump
        that pays b, and after which X is paid, is worth

            E (b + X)^n = b^n + Σ_(0<k<n) C(n, k) b^(n−k) V_k + V_n.

        The last term is that of any jump, and no part of the source.
        """
        discrete = self.discrete
        order = len(lower) + 1
        per_jump = np.zeros(rates.shape)
        for landing in self._landings:
            sums = self._payouts.on_jumps(discrete, landing, t, u)
            per_jump[landing.channels] += sums**order * landing.chances[:, None]
            for k in range(1, order):
                after = landing.mean(discrete, lower[k - 1], lower_entries[k - 1])
                per_jump[landing.channels] += math.comb(order, k) * sums ** (order - k) * after
        return discrete.by_source(rates * per_jump)

    def gain(self, t: Array, u: Array, rates: Array, values: Array, entry_values: Array) -> Array:
        """Return the rates applied to the sum at risk: the lump sum plus the change in value."""
        no_moments = np.zeros((0, *values.shape))
        lumps = self.lump_source(t, u, rates, no_moments, no_moments)
        return lumps + self.discrete.gain(rates, values, entry_values)

    @cached_property
    def is_smeared(self) -> Mask:
        """Which channels lead from an atom to a point that the basis lacks, and spread it."""
        discrete = self.discrete
        basis = discrete.basis
        schedule = self._payouts.schedule
        defects = discrete.fixed_defects - discrete.misfits
        is_smeared = defects > _LEAST_SMEAR
        if is_smeared.any():
            is_smeared &= ~is_within(schedule.space.basis, basis)[discrete.sources]
        span = (schedule.span.first, schedule.span.last)
        for term, channels in zip(discrete.terms, discrete.slices, strict=True):
            if is_smeared[channels].any():
                # A defect may have other causes, so the worst is asked where it lands.
                worst = discrete.sources[channels][[np.argmax((defects * is_smeared)[channels])]]
                reached = term.support(basis.nodes.take(worst), basis.neighbours.take(worst), span)
                is_smeared[channels] &= basis.join(reached) is not basis
        return is_smeared

    def projection_error(
        self, t: Array, u: Array, rates: Array, values: Array, order: int
    ) -> Array:
        """Bound (row, place) what the kernels' defects cost the drift of some rows of `values`.

        The first `order` rows are moments. A defect misplaces mass, so it costs at most

            rate · defect · (the most that a jump can be worth).

        But a value is a combination of shapes, whose integrals stay the same when a density is
        projected or an atom is spread. So is an amount, once it is interpolated, which the finer
        basis checks. Those defects cost nothing, unless a set of targets cuts a cell.
        """
        discrete = self.discrete
        if not discrete.largest_defect:
            return np.zeros((len(values), len(t)))
        defects = discrete.defects(t, u)
        if not self._cuts_a_cell:
            harmless = np.where(self.is_smeared, discrete.fixed_defects, discrete.misfits)
            defects = np.maximum(defects - harmless[:, None], 0)
        misplacing = discrete.by_source(np.abs(rates) * defects).max(axis=0)
        return np.asarray(self._largest_worth(t, u, values, order) * misplacing)

    def rim_error(self, t: Array, u: Array, rates: Array, values: Array, order: int) -> Array:
        """Bound (row, place) what it costs the drift if a jump lands on an atom or an edge.

        The value that is read off a cell can then be that of the wrong side.
        """
        gaps = np.array([self._apartness(row) for row in values])
        if self._pays_rims_apart:
            gaps += self._largest_worth(t, u, values, order)
        return np.asarray(gaps * self.discrete.by_source(np.abs(rates)).max(axis=0))

    def _largest_worth(self, t: Array, u: Array, values: Array, order: int) -> Array:
        """Return the most (row, place) that a jump is worth: (|V_k|^(1/k) + |b|)^k in a moment."""
        largest_sum = np.zeros(len(t))
        for landing in self._landings:
            sums = self._payouts.on_jumps(self.discrete, landing, t, u)
            largest_sum = np.maximum(largest_sum, np.abs(sums).max(axis=0))
        worth = np.abs(values).max(axis=1)
        powers = np.arange(1, order + 1)[:, None]
        worth[:order] = (worth[:order] ** (1 / powers) + largest_sum) ** powers
        return np.asarray(worth)

    @cached_property
    def _cuts_a_cell(self) -> bool:
        """Whether the jumps into some element are paid only in part."""
        shares = (landing.shares for landing in self._landings)
        return any(np.abs(share - share.round()).max() > _SAME_SHARE for share in shares)

    @cached_property
    def _pays_rims_apart(self) -> bool:
        """Whether a jump to an atom or an edge may pay another sum than one to a point nearby."""
        return any(self._apartness(landing.shares) > _SAME_SHARE for landing in self._landings)

    def _apartness(self, values: Array) -> Array:
        """Return the largest gap between an atom and its cell, plus the largest across an edge."""
        onto_cells, back = self._through_cells
        of_atoms = np.abs(values - apply(back, apply(onto_cells, values))).max(axis=0)
        steps = (np.abs(apply(matrix, values)).max(axis=0) for matrix in self._steps_at_edges)
        return np.asarray(of_atoms + sum(steps))

    @cached_property
    def _through_cells(self) -> tuple[Matrix, Matrix]:
        """The matrices that drop the values of the atoms, and read them off the cells again."""
        basis = self.discrete.basis
        cells = basis.meet(self._payouts.schedule.space.basis)
        return transpose(cells.transfer(basis)), transpose(basis.transfer(cells))

    @cached_property
    def _steps_at_edges(self) -> Sequence[Matrix]:
        return steps_at_edges(self.discrete.basis)
