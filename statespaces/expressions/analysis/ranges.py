"""Enclosing the values of a graph on boxes, and tightening that by bisection."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import TypeAlias, final

import numpy as np

from statespaces.expressions.analysis.derivatives import derivatives
from statespaces.expressions.graph import enclosure
from statespaces.expressions.graph.arithmetic import ADD, MULTIPLY, SUBTRACT, ZERO, Sum
from statespaces.expressions.graph.enclosure import WHOLE_LINE, Enclosure
from statespaces.expressions.graph.node import ENTRY, ONE, TIME, UNREAD, Node, Operation, ordered
from statespaces.expressions.graph.steps import Step
from statespaces.numerics.arrays import Array, Mask

Range: TypeAlias = tuple[float, float]
# A range for each variable. One for `ENTRY` cuts a corner off the ranges of t and u.
Box: TypeAlias = Mapping[str, Range]
Cells: TypeAlias = Mapping[str, Enclosure]

# Bisection stops within this share of a value that is attained, or when its budget is spent.
_TOLERANCE = 0.01
_ROUNDS = 10
_FIRST_CELLS = 512
_CELLS = 4096


def enclose(nodes: Sequence[Node], cells: Cells, *, exact: bool = False) -> dict[Node, Enclosure]:
    """Enclose the floats, or the `exact` values, of nodes that follow their arguments."""
    images: dict[Node, Enclosure] = {}
    with np.errstate(all="ignore"):
        for node in nodes:
            images[node] = _image(node, images, cells, exact)
    return images


def _image(node: Node, images: Mapping[Node, Enclosure], cells: Cells, exact: bool) -> Enclosure:
    if node.operation is None:
        if node.name is not None:
            return cells.get(node.name, WHOLE_LINE)
        value = np.array(node.value)
        return WHOLE_LINE if node is UNREAD else Enclosure(value, value)
    if node.affine is not None and not node.axes and not exact:
        return Enclosure.between(node.affine.get(ONE, 0.0), node.affine.get(ONE, 0.0))
    image = _through(node.operation, [images[argument] for argument in node.arguments], exact)
    if node.affine is not None and node.axes == {ENTRY} and ENTRY in cells and not exact:
        ends = (node.affine[TIME] * end + node.affine.get(ONE, 0.0) for end in cells[ENTRY])
        return image.within(enclosure.hull(*ends))
    return image


def _through(operation: Operation, ranges: Sequence[Enclosure], exact: bool) -> Enclosure:
    image = operation.enclose(*ranges)
    return (operation.widen(image, *ranges) if exact else image).without_nan()


def range_of(root: Node, box: Box) -> Range:
    """Return a quick enclosure of what floats give in one box."""
    cells = {name: Enclosure.between(*ends) for name, ends in box.items()}
    image = enclose(ordered([root]), cells)[root]
    return float(image.low), float(image.high)


@final
class _MeanValueForm:
    """Exact enclosures in which terms can cancel: f(X) ⊂ f(m) + Σ ∂_i f(X) (X_i − m_i).

    The plain rules overstate a sum by the width of the cell, and this by its square.
    """

    def __init__(self, root: Node, names: Sequence[str]) -> None:
        self._root = root
        self._nodes = ordered([root])
        self._slopes = {name: derivatives(self._nodes, name) for name in names}

    def __call__(self, cells: Cells, middles: Cells) -> tuple[Enclosure, Enclosure]:
        """Return the enclosures on the cells, and at their middles."""
        at_middles = enclose(self._nodes, middles, exact=True)
        has_steps = any(isinstance(node.operation, Step) for node in self._nodes)
        with np.errstate(all="ignore"):
            cases = [self._case(cells, middles, at_middles, end) for end in range(1 + has_steps)]
        return enclosure.hull(*cases[0], *cases[-1]), at_middles[self._root]

    def _case(
        self, cells: Cells, middles: Cells, at_middles: Mapping[Node, Enclosure], end: int
    ) -> Enclosure:
        """Put the first step that has two values in a cell at one `end`, in all its uses alike."""
        images: dict[Node, Enclosure] = {}
        free: dict[Node, Enclosure] = {}  # for the slopes, which must hold on whole cells
        continuous: dict[Node, Mask] = {}
        is_settled = np.array(False)
        for node in self._nodes:
            image = images[node] = _image(node, images, cells, exact=True)
            continuous[node] = _is_continuous(node, image, continuous)
            if isinstance(node.operation, Step):
                chosen = (image.high - image.low == 1) & ~is_settled
                images[node] = Enclosure(*(np.where(chosen, image[end], own) for own in image))
                is_settled = is_settled | chosen
            elif isinstance(node.operation, Sum) and all(x.axes for x in node.arguments):
                tight = self._around(node, at_middles[node], free, cells, middles)
                low = np.where(continuous[node], tight.low, -np.inf)
                high = np.where(continuous[node], tight.high, np.inf)
                images[node] = image.within(Enclosure(low, high))
        return images[self._root]

    def _around(
        self,
        node: Node,
        total: Enclosure,
        images: dict[Node, Enclosure],
        cells: Cells,
        middles: Cells,
    ) -> Enclosure:
        for name, slopes in self._slopes.items():
            if slopes[node] is ZERO:
                continue
            for part in ordered([slopes[node]]):
                if part not in images:
                    images[part] = _image(part, images, cells, exact=True)
            offset = _through(SUBTRACT, [cells[name], middles[name]], exact=True)
            change = _through(MULTIPLY, [images[slopes[node]], offset], exact=True)
            total = _through(ADD, [total, change], exact=True)
        return total


def _is_continuous(node: Node, image: Enclosure, known: Mapping[Node, Mask]) -> Mask:
    """Tell on which cells no step under a node can change."""
    own = image.low == image.high if isinstance(node.operation, Step) else True
    return reduce(np.logical_and, (known[x] for x in node.arguments), np.asarray(own))


def supremum(root: Node, box: Box) -> float:
    """Return a proved upper bound on the exact values in a box. It may be infinite."""
    names = sorted({node.name for node in ordered([root]) if node.name is not None})
    ends = [box.get(name, (-math.inf, math.inf)) for name in names]
    axes = [axis for axis, (low, high) in enumerate(ends) if low < high]
    form = _MeanValueForm(root, [names[axis] for axis in axes])
    cells = np.array(ends, dtype=float).reshape(1, len(names), 2)  # (cell, variable, end)
    waiting = cells[:0]
    waiting_bounds = np.zeros(0)
    attained = -math.inf
    for budget in [_FIRST_CELLS] + [_CELLS] * (_ROUNDS - 1):
        cells = _bisected(cells, axes, budget)
        bounds, at_middles = _bounds(form, names, cells)
        bounds = np.concatenate([bounds, waiting_bounds])
        if not axes or np.isinf(at_middles.high).any():
            break
        attained = max(attained, float(at_middles.low.max()))
        loose = int((bounds > attained + _TOLERANCE * abs(attained)).sum())
        if not loose:
            break
        order = np.argsort(-bounds, kind="stable")
        worst, rest = np.split(order, [min(loose, _CELLS // 2 ** len(axes)) or 1])
        everything = np.concatenate([cells, waiting])
        cells = everything[worst]
        waiting = everything[rest]
        waiting_bounds = bounds[rest]
    return float(bounds.max())


def _bounds(form: _MeanValueForm, names: Sequence[str], cells: Array) -> tuple[Array, Enclosure]:
    """Return each cell's upper bound, and the enclosure at its middle."""
    middles = _middles(cells)
    wide = {name: Enclosure(*cells[:, axis].T.copy()) for axis, name in enumerate(names)}
    thin = {name: Enclosure(middle, middle) for name, middle in zip(names, middles.T, strict=True)}
    image, at_middles = form(wide, thin)
    return np.broadcast_to(image.high, len(cells)), at_middles


def _middles(cells: Array) -> Array:
    """Return a finite point of each range: 1 + |end| from the end of a half-line."""
    low, high = np.moveaxis(cells, -1, 0)
    with np.errstate(all="ignore"):
        beyond = np.where(np.isfinite(low), low + 1 + np.abs(low), high - 1 - np.abs(high))
        middles = np.where(np.isfinite(high - low), low / 2 + high / 2, beyond)
    return np.asarray(np.clip(np.where(np.isfinite(middles), middles, 0), low, high))


def _bisected(cells: Array, axes: Sequence[int], budget: int) -> Array:
    """Bisect along every axis in turn, for as long as the budget allows."""
    while axes and len(cells) * 2 ** len(axes) <= budget:
        for axis in axes:
            lower = cells.copy()
            upper = cells.copy()
            lower[:, axis, 1] = upper[:, axis, 0] = _middles(cells[:, axis])
            cells = np.concatenate([lower, upper])
    return cells
