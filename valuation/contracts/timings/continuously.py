"""The timing of an annuity: dA = dt."""

from __future__ import annotations

from typing import final

import numpy as np

from approximations.plane.breaks import Breaks
from approximations.simulation.stays import Stays
from statespaces.numerics.arrays import Array, Indices, Mask
from statespaces.numerics.quadrature import Pieces, Quadrature
from valuation.contracts.timings.timing import P, PathIntegrand, Timing

# Its error is far below any sampling error.
_QUADRATURE = Quadrature(rtol=1e-7, order=10, width=4)


@final
class Continuously(Timing):
    """Pays the amount per unit of time."""

    accrues = True

    def along_paths(
        self, integrand: PathIntegrand, stays: Stays[P], in_sets: Mask, breaks: Breaks
    ) -> tuple[Indices, Array]:
        span = stays.span
        begin, end = self._paid_stretches(stays)
        paid = np.flatnonzero(in_sets & (begin < end))

        def on_pieces(owners: Indices, nodes: Array) -> Array:
            owner = np.repeat(paid[owners], nodes.shape[1])  # nodes: (piece, node)
            elapsed = nodes.ravel()
            t = span.time(elapsed)
            u = span.snap_to_entry(t, stays.durations[owner] + (elapsed - stays.begin[owner]))
            return integrand(owner, elapsed, t, u).reshape(1, *nodes.shape)

        # Cut each stretch where it crosses a break in the time or in the duration.
        lower = begin[paid, None]
        upper = end[paid, None]
        entries = (stays.begin - stays.durations)[paid, None]
        times = np.tile(np.append(breaks.times, breaks.entries), (len(paid), 1))
        edges = np.hstack([lower, upper, times, entries + breaks.durations])  # (stay, edge)
        pieces = Pieces.between(np.sort(np.clip(edges, lower, upper), axis=1))
        integrals, _ = _QUADRATURE.integrate(on_pieces, pieces, len(paid))
        return paid, integrals[0]

    def _paid_stretches(self, stays: Stays[P]) -> tuple[Array, Array]:
        """Return the elapsed times between which each stay is in the period and in the window."""
        first, last = self.during(stays.span)
        wait_ends = stays.begin + np.maximum(self.window.low - stays.durations, 0)
        window_ends = stays.begin + (self.window.high - stays.durations)
        return np.maximum(wait_ends, first), np.minimum(stays.end, window_ends).clip(max=last)
