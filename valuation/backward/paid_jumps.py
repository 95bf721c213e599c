"""Jumps on a basis, with the lump sums that are paid on them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import final

import numpy as np

from kernels.intensity.discrete import DiscreteIntensity
from kernels.intensity.term import Term
from statespaces.numerics.arrays import Array
from statespaces.numerics.matrices import apply, transpose
from valuation.backward.payouts import Payouts

# A smaller mass that a kernel sends out of the basis is rounding.
_LEAST_LOSS = 1e-14
# The distance in total variation between an atom and any density.
_SMEARED_ATOM = 2
# Shares of an atom and of its cell in a set that differ by less are the same.
_SAME_SHARE = 1e-9


@final
class PaidJumps:
    """Rates are (channel, place), and values and entry values (element, place)."""

    def __init__(self, terms: Sequence[Term], payouts: Payouts) -> None:
        self.discrete = DiscreteIntensity(terms, payouts.basis)
        self.can_escape = bool((self.discrete.lost > _LEAST_LOSS).any())  # from the basis
        self.smears_atoms = self.discrete.largest_defect >= _SMEARED_ATOM  # over cells, or it may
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

    def projection_error(
        self, t: Array, u: Array, rates: Array, values: Array, order: int
    ) -> Array:
        """Bound (row, place) what the kernels' defects cost the drift of some rows of `values`.

        The first `order` rows are moments. A defect misplaces mass, so it costs at most

            rate · defect · (the most that a jump can be worth).

        An atom that is smeared over a cell has the largest defect, and yet its value is read off
        the cell's polynomial. That is right, unless a nearby point lands on an atom whose value
        stands apart from the cell's. So it costs only that difference. A kernel that varies may
        rest on a point that the basis lacks, so it is charged in full.
        """
        discrete = self.discrete
        if not discrete.largest_defect:
            return np.zeros((len(values), len(t)))
        worth = self._largest_worth(t, u, values, order)
        defects = discrete.defects(t, u)
        is_smeared = discrete.fixed_defects[:, None] >= _SMEARED_ATOM
        misplacing = discrete.by_source(np.abs(rates) * defects * ~is_smeared).max(axis=0)
        error = worth * misplacing
        if is_smeared.any():
            differences = np.array([self._atoms_against_cells(row) for row in values])
            if self._pays_atoms_apart():
                differences = np.maximum(differences, worth)
            smearing = discrete.by_source(np.abs(rates) * is_smeared).max(axis=0)
            error += differences * smearing
        return np.asarray(error)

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

    def _pays_atoms_apart(self) -> bool:
        """Tell whether a jump to some atom pays another sum than one to the cell around it."""
        return any(
            self._atoms_against_cells(landing.shares) > _SAME_SHARE for landing in self._landings
        )

    def _atoms_against_cells(self, values: Array) -> Array:
        """Return the largest difference between the value of an atom and that of its cell there."""
        basis = self.discrete.basis
        cells = basis.meet(self._payouts.schedule.space.basis)
        on_cells = apply(transpose(cells.transfer(basis)), values)
        interpolated = apply(transpose(basis.transfer(cells)), on_cells)
        return np.asarray(np.abs(values - interpolated).max(axis=0))
