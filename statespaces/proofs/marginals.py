"""The defect of a density between two cells, with the source integrated out first.

Where a density has an edge that moves with the source x, it is far from any polynomial F(x, y). But
the image of a smooth measure is smooth, and close to its image under F. So this bounds

    ∫ |∫ T_m(2ξ − 1) (f − F)(x, y) dξ| dy

for each Chebyshev polynomial in the share ξ of the source's cell. The boxes are trapezoids whose
parallel sides run along x, so that their integral over x is a polynomial in y.
"""

from __future__ import annotations

from dataclasses import replace
from fractions import Fraction

import numpy as np

from statespaces.numerics.arrays import Array, batches
from statespaces.proofs.ball import Ball, above, sum_by, total
from statespaces.proofs.boxes import Boxes
from statespaces.proofs.chebyshev import chebyshev, means
from statespaces.proofs.cover import Cover
from statespaces.proofs.gauss import exact_for, proved_gauss
from statespaces.proofs.profiles import TERMS, Profile, root_mean_square
from statespaces.proofs.series import Series


def as_trapezoids(cells: Boxes) -> Boxes:
    """Turn rectangles with the axes (x, y) into trapezoids with the axes (y, x)."""

    def turned(values: Array) -> Array:
        return np.broadcast_to(values.swapaxes(1, 2), (len(values), 2, values.shape[1]))

    corners = {
        name: x.rearranged(turned) if cells.varies(name) else x for name, x in cells.corners.items()
    }
    density = cells.density.rearranged(turned)
    return replace(cells, corners=corners, density=density, has_trapezoid=True)


def highest_degree(modes: int) -> int:
    """Return the degree in (x, y) that leaves the integral over x within a `Profile`."""
    return TERMS - 1 - modes


def marginal_distances(cover: Cover, widths: Ball, flow: Series) -> Array:
    """Bound each (owner, m). `flow` is F and `widths` is dy, per unit of the shares."""
    count, _, modes, terms = flow.coefficients.shape
    owners = cover.boxes.owners
    images, costs = _images(cover, widths, flow.shares, modes)
    projections = _products(modes) @ flow.coefficients[:, 0]  # (owner, m, k)
    padded = projections.rearranged(lambda x: np.pad(x, [(0, 0), (0, 0), (0, TERMS - terms)]))
    # The owners lie side by side on one line.
    whole = (2 * np.arange(count)[:, None] + [0, 1]).astype(object)
    intervals, values = Profile.joined([images, Profile(whole, -padded)]).summed()
    homes = (intervals[:, 0] // 2).astype(np.intp)
    sizes = np.concatenate([root_mean_square(values), costs])
    keys = np.append(homes, owners)[:, None] * modes + np.arange(modes)
    return sum_by(keys.ravel(), Ball.of(sizes.ravel()), count * modes).magnitude.reshape(
        count, modes
    )


def _images(
    cover: Cover, widths: Ball, shares: tuple[str, ...], modes: int
) -> tuple[Profile, Array]:
    """Integrate each box over x. Return those pieces, and how far each (box, m) is from its own."""
    boxes = cover.boxes
    of_source, of_target = shares
    rule = exact_for(cover.formula.degree + modes - 1)
    parts = []
    for batch in batches(len(cover), 16 * TERMS * rule.count * modes):
        part = cover[batch]
        grid = part.boxes.at([proved_gauss(TERMS).nodes, rule.nodes])
        weights = part.on(grid) * grid.density * rule.weights * widths[grid.owners]
        parts.append((weights[:, :, None] @ chebyshev(grid.corners[of_source], modes))[:, :, 0])
    values = Ball.concatenate(parts).rearranged(lambda x: x.swapaxes(1, 2))
    coefficients = values @ proved_gauss(TERMS).to_chebyshev

    ends = boxes.corners[of_target][:, :, 0]
    places = np.frompyfunc(Fraction, 1, 1)(ends.mid.clip(0, 1)) + 2 * boxes.owners[:, None].astype(
        object
    )
    shifts = _cost_of_shifting(coefficients, ends)
    is_wide = np.diff(ends.mid.clip(0, 1))[:, 0] > 0
    of_formula = above(
        cover.errors.ravel() * boxes.volumes * widths[boxes.owners].magnitude.ravel()
    )
    return Profile(places[is_wide], coefficients[is_wide]), above(shifts + of_formula[:, None])


def _cost_of_shifting(coefficients: Ball, ends: Ball) -> Array:
    """Bound what it costs to lay a piece between the centres of its ends, which are δ off at most.

    For a width w ≥ 4δ, a point's share changes by at most δ/w, and the height by the share 2δ/w.
    The ends overhang by a mass of at most 4δ/w times the supremum. With |T_k′| ≤ 2k² per unit of
    the share, that is within (δ/w) Σ (2k² + 8)|c_k|. For a smaller width this exceeds 2 Σ |c_k|,
    which always holds.
    """
    sizes = coefficients.magnitude
    degrees = np.arange(TERMS)
    shares = above(ends.radii.max(axis=1) / np.abs(np.diff(ends.mid.clip(0, 1))[:, 0]))
    moved = above(shares[:, None] * total(above(sizes * (2 * degrees**2 + 8)), axis=2))
    return np.fmin(moved, 2 * total(sizes, axis=2))


def _products(count: int) -> Ball:
    """Return the means of T_m T_k, which is (T_(m+k) + T_|m−k|)/2."""
    m, k = np.indices((count, count))
    return (means(2 * count)[m + k] + means(2 * count)[np.abs(m - k)]) / 2
