"""Turning the flows out of a strip's patches into moments over the panels in which they arrive.

Counted from its first corner, the time at the point (ρ, σ) of a patch is

    τ = lag·ρ + length·σ + twist·ρσ,

where the first cohort stays for `length`, and the last enters `lag` later and stays `twist` longer.
Summed over the cohorts, the flow out of the patch has the profile F(τ) = ∫ flow(ρ, σ(τ, ρ)) dρ.
That is smooth on each of up to three stretches, between the times of the four corners. On each it
is held as a polynomial, which is then projected exactly onto the panels that it overlaps. So no
peak can fall between sample points.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import final

import numpy as np

from approximations.plane.patches import Patches
from approximations.solvers.renewal.sojourns import PATCH
from statespaces.numerics.arrays import EPSILON, Array, Indices, expand
from statespaces.numerics.matrices import sum_by
from statespaces.numerics.polynomials import chebyshev, gauss, legendre

# The nodes of a profile on a stretch. As many moments are found on each panel.
MOMENTS = gauss(20)


@final
@dataclass(frozen=True)
class _Stretches:
    """Intervals of τ, in the order of their patches. In τ, a very thin patch keeps its digits."""

    patches: Indices
    begin: Array
    end: Array


@final
@dataclass(frozen=True)
class _Overlaps:
    """The pairs of a stretch and a panel that overlap, in the order of the stretches."""

    stretches: Indices
    panels: Indices
    to_moments: Array  # (overlap, k, node): from the profile to ∫ F P_k dt over the overlap


@final
class Arrivals:
    """The linear map from flows on some patches to Legendre moments on the panels between `edges`.

    `entry_panels` are those in which the sojourns of each patch begin. Building the map for many
    strips at once saves time, so its methods take a run of the patches.
    """

    def __init__(self, patches: Patches, edges: Array, entry_panels: Indices) -> None:
        lengths = patches.upper - patches.lower  # (patch, 2): of the first and the last cohort
        lags = np.maximum(np.diff(patches.births)[:, 0] + np.diff(patches.lower)[:, 0], 0)
        origins = patches.births[:, 0] + patches.lower[:, 0]  # the elapsed time at τ = 0

        stretches = _stretches(lags, lengths)
        owners = stretches.patches
        self._panel_count = len(edges) - 1
        self._patch_of_stretch = owners
        self._widths = stretches.end - stretches.begin
        times = stretches.begin[:, None] + self._widths[:, None] * MOMENTS.nodes
        self._to_profiles = _profile_weights(times, lags[owners], lengths[owners])
        self._overlaps = _overlaps(stretches, origins[owners], edges, entry_panels[owners])

        # For each patch, and for one past the last.
        self._first_stretch = np.searchsorted(owners, np.arange(len(patches) + 1))
        self._first_overlap = np.searchsorted(self._overlaps.stretches, self._first_stretch)

    def moments(self, run: slice, flows: Array) -> tuple[Array, Array]:
        """Map flows (channel, patch, ρ, σ) to moments (channel, panel, k), and errors (patch,)."""
        count = run.stop - run.start
        stretches = slice(self._first_stretch[run.start], self._first_stretch[run.stop])
        patches = self._patch_of_stretch[stretches] - run.start
        terms = PATCH.to_chebyshev @ flows @ PATCH.to_chebyshev.T
        terms = terms.reshape(len(flows), count, PATCH.count**2).swapaxes(0, 1)
        # (stretch, node, channel)
        profiles = self._to_profiles[stretches] @ terms[patches].swapaxes(1, 2)

        # The last two coefficients of a profile stand for what its polynomial misses.
        tails = np.abs(MOMENTS.to_legendre[-2:] @ profiles).sum(axis=(1, 2))
        errors = np.bincount(patches, tails * self._widths[stretches], count)

        overlaps = self._overlaps
        pairs = slice(self._first_overlap[run.start], self._first_overlap[run.stop])
        by_pair = overlaps.to_moments[pairs] @ profiles[overlaps.stretches[pairs] - stretches.start]
        by_panel = sum_by(overlaps.panels[pairs], by_pair.T, self._panel_count)
        return by_panel.swapaxes(1, 2), errors.astype(float)

    def weights(self, run: slice, panel: int, count: int) -> Array:
        """Return the weights (k, patch, ρ, σ) of the flows in one panel's first `count` moments.

        They cover the patches of the run up to the last that overlaps the panel.
        """
        overlaps = self._overlaps
        first = self._first_overlap[run.start]
        last = self._first_overlap[run.stop]
        pairs = first + np.flatnonzero(overlaps.panels[first:last] == panel)
        stretches = overlaps.stretches[pairs]
        patches = self._patch_of_stretch[stretches] - run.start

        by_pair = overlaps.to_moments[pairs, :count] @ self._to_profiles[stretches]
        patch_count = int(patches.max(initial=0)) + 1
        by_patch = sum_by(patches, by_pair.transpose(1, 2, 0), patch_count)  # (k, term, patch)
        on_terms = by_patch.swapaxes(1, 2).reshape(count, -1, PATCH.count, PATCH.count)
        return np.asarray(PATCH.to_chebyshev.T @ on_terms @ PATCH.to_chebyshev)


def _stretches(lags: Array, lengths: Array) -> _Stretches:
    corners = np.sort([np.zeros(len(lags)), lags, lengths[:, 0], lags + lengths[:, 1]], axis=0).T
    patches, ranks = np.nonzero(np.diff(corners) > 0)
    return _Stretches(patches, corners[patches, ranks], corners[patches, ranks + 1])


def _overlaps(
    stretches: _Stretches, origins: Array, edges: Array, entry_panels: Indices
) -> _Overlaps:
    """Pair stretches with panels. `origins` and `entry_panels` have an entry for each stretch."""
    # A stretch that passes an edge only by rounding stays on its side, and no flow arrives before
    # the panel in which its sojourns begin.
    earliest = (origins + stretches.begin) * (1 + 4 * EPSILON)
    latest = (origins + stretches.end) * (1 - 4 * EPSILON)
    first = np.maximum(np.searchsorted(edges[1:-1], earliest, side="right"), entry_panels)
    last = np.maximum(np.searchsorted(edges[1:-1], latest), first)
    paired, ranks = expand(last - first + 1)
    panels = first[paired] + ranks

    # The ends of each stretch, panel and overlap, in τ. The overlaps cover a stretch exactly.
    begin = stretches.begin[paired]
    end = stretches.end[paired]
    opens = edges[panels] - origins[paired]
    closes = edges[panels + 1] - origins[paired]
    low = np.where(ranks == 0, begin, opens)[:, None]
    high = np.where(panels == last[paired], end, closes)[:, None]

    # Gauss's rule on an overlap is exact for the product of a profile and a Legendre polynomial.
    times = low + (high - low) * MOMENTS.nodes
    weights = (high - low) * MOMENTS.weights
    in_panel = np.clip((times - opens[:, None]) / np.diff(edges)[panels, None], 0, 1)
    in_stretch = np.clip((times - begin[:, None]) / (end - begin)[:, None], 0, 1)
    tests = legendre(in_panel, MOMENTS.count) * weights[..., None]  # (overlap, time, k)
    return _Overlaps(paired, panels, tests.swapaxes(1, 2) @ MOMENTS.shapes(in_stretch))


def _profile_weights(times: Array, lags: Array, lengths: Array) -> Array:
    """Return ∫ T_i(ρ) T_j(σ) dρ on the curve of each τ, as (stretch, time, Chebyshev term ij)."""
    places, weights = _curves(times, lags, lengths)
    # This is the solver's inner loop: one call for both coordinates, and no copy of its result.
    polynomials = chebyshev(places, PATCH.count).T.reshape(PATCH.count, *places.shape)
    across = polynomials[:, 0]  # (i, stretch, time, node)
    along = polynomials[:, 1]
    across *= weights
    integrals = across.transpose(1, 2, 0, 3) @ along.transpose(1, 2, 3, 0)
    return np.asarray(integrals).reshape(*times.shape, PATCH.count**2)


def _curves(times: Array, lags: Array, lengths: Array) -> tuple[Array, Array]:
    """Return a rule for ∫ dρ on the curve of each τ: (ρ or σ, stretch, time, node), and weights.

    The curve is followed along x = ρ, with y = σ. In a patch that is thin in σ its ends in ρ would
    cancel, so there x = σ and y = ρ. Either way τ = a·x + b·y + twist·xy, and so

        y = (τ − a·x) / (b + twist·x),    for x from (τ − b)/(a + twist) to τ/a, within [0, 1].
    """
    lag = lags[:, None]
    length = lengths[:, :1]
    twist = np.diff(lengths)
    is_thin = np.minimum(lag, lag + twist) > lengths.max(axis=1, keepdims=True)
    a = np.where(is_thin, length, lag)
    b = np.where(is_thin, lag, length)

    low = np.clip(_ratio(times - b, a + twist), 0, 1)[..., None]
    high = np.where(times < a, _ratio(times, a), 1)[..., None]
    x = low + (high - low) * PATCH.nodes
    slope_in_y = b[..., None] + twist[..., None] * x
    y = np.clip(_ratio(times[..., None] - a[..., None] * x, slope_in_y), 0, 1)
    places = np.array([x, y])
    weights = (high - low) * PATCH.weights

    # Where x = σ, the coordinates change places, and dρ = |dy/dx| dx.
    thin = is_thin[:, 0]
    places[:, thin] = places[::-1, thin]
    slope_in_x = length[thin, None] + twist[thin, None] * y[thin]
    weights[thin] *= _ratio(slope_in_x, slope_in_y[thin])
    return places, weights


def _ratio(top: Array, bottom: Array) -> Array:
    """Divide, with the result 0 where the denominator is not positive."""
    return np.asarray(top / np.where(bottom > 0, bottom, np.inf))
