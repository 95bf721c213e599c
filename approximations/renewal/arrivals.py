"""Turning the flows out of a strip's patches into moments over the panels in which they arrive.

Summed over its cohorts, the flow out of a patch is a smooth function of time on each of up to
three stretches, between the times of the patch's corners. Each is held as a polynomial, and is
then projected exactly onto the panels that it overlaps. No peak can fall between sample points.
"""

from __future__ import annotations

from typing import final

import numpy as np

from approximations.plane.mesh import Patches
from approximations.renewal.sojourns import PATCH
from statespaces.arrays import EPSILON, Array, Indices, expand, sum_by
from statespaces.polynomials import gauss, legendre

MOMENTS = gauss(20)


@final
class Arrivals:
    """The linear map from flows on a strip's patches to Legendre moments on panels."""

    def __init__(self, patches: Patches, edges: Array, first_panel: int) -> None:
        self._panel_count, self._patch_count = len(edges) - 1, len(patches)
        lengths = patches.upper - patches.lower
        lag = np.maximum(np.diff(patches.births)[:, 0] + np.diff(patches.lower)[:, 0], 0)
        corners = np.sort([0 * lag, lag, lengths[:, 0], lag + lengths[:, 1]], axis=0).T
        # Times count from a patch's first corner, so that a very thin patch keeps its digits.
        self._patches, stretch = np.nonzero(np.diff(corners) > 0)
        self._begin, self._end = (
            corners[self._patches, stretch],
            corners[self._patches, stretch + 1],
        )
        times = self._begin[:, None] + (self._end - self._begin)[:, None] * MOMENTS.nodes
        self._slices = _slices(times, lag[self._patches], lengths[self._patches])
        origins = (patches.births[:, 0] + patches.lower[:, 0])[self._patches]
        self._stretches, self._panels, self._overlaps = self._onto(edges, origins, first_panel)

    def __call__(self, flows: Array) -> tuple[Array, Array]:
        """Map flows (channel, patch, ρ, σ) to moments (channel, panel, k) and patches' errors."""
        nodal = flows.reshape(len(flows), self._patch_count, PATCH.count**2).transpose(1, 2, 0)
        profiles = self._slices @ nodal[self._patches]
        tails = np.abs(MOMENTS.to_legendre[-2:] @ profiles).sum(axis=(1, 2))
        errors = np.bincount(self._patches, tails * (self._end - self._begin), self._patch_count)
        moments = (self._overlaps @ profiles[self._stretches]).transpose(2, 1, 0)
        return sum_by(self._panels, moments, self._panel_count).swapaxes(1, 2), errors.astype(float)

    def into(self, panel: int, count: int) -> Array:
        """Return the weights (k, patch, ρ, σ) of a panel's first moments, on the first patches."""
        pairs = np.flatnonzero(self._panels == panel)
        stretches = self._stretches[pairs]
        weights = (self._overlaps[pairs, :count] @ self._slices[stretches]).transpose(1, 2, 0)
        patches = self._patches[stretches]
        summed = sum_by(patches, weights, int(patches.max(initial=0)) + 1)
        return summed.swapaxes(1, 2).reshape(count, -1, PATCH.count, PATCH.count)

    def _onto(
        self, edges: Array, origins: Array, first_panel: int
    ) -> tuple[Indices, Indices, Array]:
        """Pair stretches with panels, each pair with the matrix from values to moments."""
        inner, begin, end = edges[1:-1], self._begin, self._end
        first = np.searchsorted(inner, (origins + begin) * (1 + 4 * EPSILON), side="right")
        first = np.maximum(first, first_panel)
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
    """Return the weights (stretch, time, ρσ) that integrate over the cohorts at each time.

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
    thin = thin[..., None]
    stretch = np.where(thin, _ratio(first[..., None] + twist[..., None] * other, slope), 1)
    across, along = PATCH.shapes(np.where(thin, [other, followed], [followed, other]))
    weighted = across * ((high - low) * PATCH.weights * stretch)[..., None]
    return np.asarray(weighted.swapaxes(-1, -2) @ along).reshape(*times.shape, PATCH.count**2)


def _ratio(top: Array, bottom: Array) -> Array:
    return np.asarray(top / np.where(bottom > 0, bottom, np.inf))
