"""Boxes on each of which a formula is close to a polynomial, found by cutting where it is not."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import final

import numpy as np

from statespaces.expressions.graph.node import Node
from statespaces.numerics.arrays import Array, Indices, Mask
from statespaces.proofs.ball import Ball, above
from statespaces.proofs.boxes import Boxes
from statespaces.proofs.formulas.branches import Branch, branch_of
from statespaces.proofs.formulas.discs import remainder_and_size, values_of
from statespaces.proofs.formulas.normal_form import Formula
from statespaces.proofs.formulas.poles import mean_size

_MOST_ROUNDS = 150
# Cutting stops at so many boxes on top of a multiple of the first ones.
_SPARE_BOXES = 3000
_GROWTH = 8
# An unbounded error is ranked as this one, so that a cut which confines it counts as progress.
_UNBOUNDED = 1e150
# A sliver of less than this share comes from rounding, and is cut only while that helps.
_THIN = 1e-6


@final
@dataclass(frozen=True)
class Cover:
    """On each box there is a polynomial P whose mean distance from f is `errors`.

    It is the constant `levels`, or where that is NaN, within `remainders` of the branch with the
    `constants`. `is_thin` tells where most of the error lies in a sliver. `gaps` are as for a
    `Branch`. Each array is (box, 1, 1, …).
    """

    formula: Formula
    boxes: Boxes
    constants: dict[Node, Ball]
    levels: Array
    remainders: Array
    errors: Array
    is_thin: Mask
    gaps: Array

    @staticmethod
    def of(formula: Formula, boxes: Boxes) -> Cover:
        """Take on each box the better of the Taylor polynomial and a constant."""
        branch = branch_of(formula, boxes)
        remainders, sizes = remainder_and_size(formula, branch.constants, boxes, formula.degree)
        whole = branch.ranges[formula.root].magnitude
        in_slivers = np.where(branch.share > 0, branch.share * (whole + sizes), 0)
        smooth = np.fmin(above(remainders + in_slivers), np.inf)
        levels, rough = _constant_fit(formula, branch, boxes)
        is_smooth = smooth + remainders < rough

        def each(values: Array) -> Array:
            return np.broadcast_to(values, (len(boxes), *[1] * boxes.axes))

        is_thin = is_smooth & (in_slivers > remainders) & (branch.share < _THIN)
        return Cover(
            formula,
            boxes,
            {x: c.rearranged(each) for x, c in branch.constants.items() if x.value is None},
            levels=each(np.where(is_smooth, np.nan, levels)),
            remainders=each(np.where(is_smooth, remainders, 0)),
            errors=each(np.where(is_smooth, smooth, rough)),
            is_thin=np.broadcast_to(is_thin, (len(boxes), *[1] * boxes.axes)),
            gaps=branch.gaps,
        )

    @staticmethod
    def joined(parts: Sequence[Cover]) -> Cover:
        first = parts[0]
        return replace(
            first,
            boxes=Boxes.joined([part.boxes for part in parts]),
            constants={
                x: Ball.concatenate([p.constants[x] for p in parts]) for x in first.constants
            },
            levels=np.concatenate([part.levels for part in parts]),
            remainders=np.concatenate([part.remainders for part in parts]),
            errors=np.concatenate([part.errors for part in parts]),
            is_thin=np.concatenate([part.is_thin for part in parts]),
            gaps=np.concatenate([part.gaps for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.boxes)

    def __getitem__(self, index: Indices | Mask | slice) -> Cover:
        return replace(
            self,
            boxes=self.boxes[index],
            constants={node: values[index] for node, values in self.constants.items()},
            levels=self.levels[index],
            remainders=self.remainders[index],
            errors=self.errors[index],
            is_thin=self.is_thin[index],
            gaps=self.gaps[index],
        )

    @property
    def degrees(self) -> list[int]:
        """The degree of P along each axis of the boxes."""
        return degrees_along(self.formula, self.boxes)

    @property
    def is_broken(self) -> Mask:
        """Tell which boxes a break runs through."""
        return np.asarray(self.gaps.any(axis=tuple(range(1, self.gaps.ndim))))

    def on(self, grid: Boxes) -> Ball:
        """Enclose P on a grid within the boxes."""
        is_smooth = np.isnan(self.levels)
        if not is_smooth.any():
            return Ball.of(self.levels)
        numbers = {x: Ball.of(x.value) for x in self.formula.smooth if x.value is not None}
        values = values_of(self.formula, numbers | self.constants, grid.corners)
        values = values.widened(self.remainders)
        return values if is_smooth.all() else Ball.where(is_smooth, values, self.levels)

    def costs(self, sizes: Array, ceilings: Array) -> Array:
        """Rank the boxes by ∫ min(|f − P|, ceiling) × size, given those for each owner."""
        owners = self.boxes.owners
        errors = np.minimum((self.errors + self.remainders).ravel(), ceilings[owners])
        return np.asarray(errors * self.boxes.volumes * sizes[owners])

    def without(self, is_dropped: Mask) -> Cover:
        """Return a cover for the function that is 0 on some boxes, and f on the others."""
        dropped = is_dropped.reshape(self.errors.shape)
        levels, errors = (np.where(dropped, 0, x) for x in (self.levels, self.errors))
        return replace(self, levels=levels, errors=errors)


def degrees_along(formula: Formula, boxes: Boxes) -> list[int]:
    """Return the degree along each axis of the polynomials that stand for a formula."""
    shapes = [boxes.corners[name].shape for name in formula.variables]
    axes = range(1, boxes.axes + 1)
    return [formula.degree * any(shape[axis] > 1 for shape in shapes) for axis in axes]


def covered(
    formula: Formula, boxes: Boxes, sizes: Array, budget: float, ceilings: Array | None = None
) -> Cover:
    """Cut some boxes until their costs are within a budget, or until that takes too many."""
    cover = Cover.of(formula, boxes)
    ceilings = np.full(len(sizes), _UNBOUNDED) if ceilings is None else ceilings
    rank = partial(Cover.costs, sizes=sizes, ceilings=ceilings)
    settled: list[Cover] = []
    most = _GROWTH * len(boxes) + _SPARE_BOXES
    for _ in range(_MOST_ROUNDS):
        costs = rank(cover)
        room = most - len(cover) - sum(map(len, settled))
        if costs.sum() <= budget or room < _GROWTH:
            break
        worst = np.argsort(-costs)[: room // _GROWTH]
        is_marked = np.zeros(len(cover), dtype=bool)
        is_marked[worst] = costs[worst] > max(budget / (2 * len(costs)), 1e-30 * costs.max())
        parts, stuck = _cut(cover[is_marked], rank)
        settled.append(stuck)
        cover = Cover.joined([cover[~is_marked], parts])
    return Cover.joined([cover, *settled])


def _cut(parents: Cover, rank: Callable[[Cover], Array]) -> tuple[Cover, Cover]:
    """Cut each box at a break, or else in the middle of the variable for which that gains most.

    Return the parts, and the boxes that no cut improves.
    """
    is_broken = parents.is_broken
    choices = [np.flatnonzero(is_broken)]
    gaps = [parents.gaps[is_broken]]
    for name in parents.formula.variables:
        corners = np.broadcast_to(parents.boxes.corners[name].mid, parents.gaps.shape)
        middles = Ball.around(parents.boxes.range_of(name)).mid
        choices.append(np.flatnonzero(~is_broken))
        gaps.append((corners - middles)[~is_broken])
    tried = np.concatenate(choices)  # the parent of each trial
    if not len(tried):
        return parents[:0], parents
    boxes, trials = parents.boxes[tried].cut(np.concatenate(gaps))
    parts = Cover.of(parents.formula, boxes)

    # Among equals, the variable with the wider range is cut.
    widths = np.abs(np.concatenate(gaps)).reshape(len(tried), -1).max(axis=1)
    costs = np.bincount(trials, rank(parts), len(tried))
    scores = np.log(costs) - 1e-3 * np.log(widths)
    scores[np.bincount(trials, minlength=len(tried)) < 2] = np.inf
    order = np.lexsort((scores, tried))
    best = order[np.unique(tried[order], return_index=True)[1]]  # (parent,)

    is_idle = parents.is_thin.ravel() & (costs[best] > 0.7 * rank(parents))
    is_stuck = is_idle | (scores[best] == np.inf)
    return parts[np.isin(trials, best[~is_stuck])], parents[is_stuck]


def _constant_fit(formula: Formula, branch: Branch, boxes: Boxes) -> tuple[Array, Array]:
    """Return a constant for each box, and its mean distance from the formula."""
    values = branch.ranges[formula.root]
    disc = Ball.around(values)
    is_bounded = np.isfinite(values.magnitude)
    errors = np.where(is_bounded, np.where(values.low == values.high, 0, disc.radius), np.inf)
    for name in () if is_bounded.all() else formula.variables:
        if (boxes.range_of(name).low == 0).any():
            near_pole = np.fmin(errors, mean_size(formula, branch.ranges, boxes, name))
            errors = np.where(is_bounded, errors, near_pole)
    levels = np.where(values.low == values.high, values.low, disc.mid)
    return np.where(is_bounded, levels, 0), errors
