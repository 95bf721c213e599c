"""Turning the flows out of a strip's patches into moments over the panels in which they arrive.

Summed over its cohorts, the flow out of a patch is a smooth function of time on each of up to
three stretches, between the times of the patch's corners. Each is held as a polynomial, and is
then projected exactly onto the panels that it overlaps. No peak can fall between sample points.
"""

from __future__ import annotations

from typing import final

import numpy as np

from approximations.plane.mesh import Patches
from approximations.solvers.renewal.sojourns import PATCH
from statespaces.numerics.arrays import EPSILON, Array, Indices, expand
from statespaces.numerics.matrices import sum_by
from statespaces.numerics.polynomials import chebyshev, gauss, legendre

MOMENTS = gauss(20)


@final
class Arrivals:
    """The linear map from flows on some patches to Legendre moments on panels.

    Building it for many strips at once saves time. Its methods take a run of those patches.
    """

    def __init__(self, patches: Patches, edges: Array, first_panels: Indices) -> None:
        self._panel_count = len(edges) - 1
        lengths = patches.upper - patches.lower
        lag = np.maximum(np.diff(patches.births)[:, 0] + np.diff(patches.lower)[:, 0], 0)
        corners = np.sort([0 * lag, lag, lengths[:, 0], lag + lengths[:, 1]], axis=0).T
        # Times count from a patch's first corner, so that a very thin patch keeps its digits.
        owners, stretch = np.nonzero(np.diff(corners) > 0)
        self._patches = owners
        self._begin, self._end = corners[owners, stretch], corners[owners, stretch + 1]
        times = self._begin[:, None] + (self._end - self._begin)[:, None] * MOMENTS.nodes
        self._slices = _slices(times, lag[owners], lengths[owners])
        origins = (patches.births[:, 0] + patches.lower[:, 0])[owners]
        self._stretches, self._panels, self._overlaps = self._onto(
            edges, origins, first_panels[owners]
        )
        self._first_stretch = np.searchsorted(owners, np.arange(len(patches) + 1))
        self._first_pair = np.searchsorted(self._stretches, self._first_stretch)

    def __call__(self, run: slice, flows: Array) -> tuple[Array, Array]:
        """Map flows (channel, patch, ρ, σ) to moments (channel, panel, k) and patches' errors."""
        own, pairs = (
            slice(x[run.start], x[run.stop]) for x in (self._first_stretch, self._first_pair)
        )
        count, patches = run.stop - run.start, self._patches[own] - run.start
        terms = PATCH.to_chebyshev @ flows @ PATCH.to_chebyshev.T
        terms = terms.reshape(len(flows), count, PATCH.count**2).swapaxes(0, 1)
        profiles = self._slices[own] @ terms[patches].swapaxes(1, 2)
        tails = np.abs(MOMENTS.to_legendre[-2:] @ profiles).sum(axis=(1, 2))
        errors = np.bincount(patches, tails * (self._end[own] - self._begin[own]), count)
        moments = (self._overlaps[pairs] @ profiles[self._stretches[pairs] - own.start]).T
        summed = sum_by(self._panels[pairs], moments, self._panel_count)
        return summed.swapaxes(1, 2), errors.astype(float)

    def into(self, run: slice, panel: int, count: int) -> Array:
        """Return the weights (k, patch, ρ, σ) of a panel's first moments, on the first patches."""
        first, last = self._first_pair[[run.start, run.stop]]
        pairs = first + np.flatnonzero(self._panels[first:last] == panel)
        stretches = self._stretches[pairs]
        weights = (self._overlaps[pairs, :count] @ self._slices[stretches]).transpose(1, 2, 0)
        patches = self._patches[stretches] - run.start
        summed = sum_by(patches, weights, int(patches.max(initial=0)) + 1)
        terms = summed.swapaxes(1, 2).reshape(count, -1, PATCH.count, PATCH.count)
        return np.asarray(PATCH.to_chebyshev.T @ terms @ PATCH.to_chebyshev)

    def _onto(
        self, edges: Array, origins: Array, first_panels: Indices
    ) -> tuple[Indices, Indices, Array]:
        """Pair stretches with panels, each pair with the matrix from values to moments."""
        inner, begin, end = edges[1:-1], self._begin, self._end
        first = np.searchsorted(inner, (origins + begin) * (1 + 4 * EPSILON), side="right")
        first = np.maximum(first, first_panels)
        last = np.maximum(np.searchsorted(inner, (origins + end) * (1 - 4 * EPSILON)), first)
        stretches, ranks = expand(last - first + 1)
        panels, begin, end = first[stretches] + ranks, begin[stretches], end[stretches]
        opens, closes = edges[panels] - origins[stretches], edges[panels + 1] - origins[stretches]
        low = np.where(ranks == 0, begin, opens)[:, None]
        high = np.where(panels == last[stretches], end, closes)[:, None]
        times = low + (high - low) * MOMENTS.nodes
        in_panel = np.clip((times - opens[:, None]) / np.diff(edges)[panels, None], 0, 1)
        tests = legendre(in_panel, MOMENTS.count) * ((high - low) * MOMENTS.weights)[..., None]
        values = MOMENTS.shapes(np.clip((times - begin[:, None]) / (end - begin)[:, None], 0, 1))
        return stretches, panels, tests.swapaxes(1, 2) @ values


def _slices(times: Array, lag: Array, lengths: Array) -> Array:
    """Return the weights (stretch, time, term) that integrate a Chebyshev series over cohorts.

    A patch's time is lag·ρ + first·σ + twist·ρσ. The slice is followed along ρ, except through a
    patch that is thin in σ, where its ends in ρ would cancel.
    """
    lag, first, twist = lag[:, None], lengths[:, :1], np.diff(lengths)
    thin = np.minimum(lag, lag + twist) > lengths.max(axis=1, keepdims=True)
    ahead, aside = np.where(thin, first, lag), np.where(thin, lag, first)
    low = np.clip(_ratio(times - aside, ahead + twist), 0, 1)[..., None]
    high = np.where(times < ahead, _ratio(times, ahead), 1)[..., None]
    followed = low + (high - low) * PATCH.nodes
    slope = aside[..., None] + twist[..., None] * followed
    other = np.clip(_ratio(times[..., None] - ahead[..., None] * followed, slope), 0, 1)
    places, weights, thin = np.array([followed, other]), (high - low) * PATCH.weights, thin[:, 0]
    places[:, thin] = places[::-1, thin]
    weights[thin] *= _ratio(first[thin, None] + twist[thin, None] * other[thin], slope[thin])
    across, along = (
        chebyshev(places, PATCH.count).T.reshape(PATCH.count, *places.shape).swapaxes(0, 1)
    )
    across *= weights
    weights = across.transpose(1, 2, 0, 3) @ along.transpose(1, 2, 3, 0)
    return np.asarray(weights).reshape(*times.shape, PATCH.count**2)


def _ratio(top: Array, bottom: Array) -> Array:
    return np.asarray(top / np.where(bottom > 0, bottom, np.inf))
