"""Enclosing the values of a graph on boxes by interval arithmetic, and tightening that."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, reduce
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
# Many boxes at once. A variable that is left out may have any value.
Cells: TypeAlias = Mapping[str, Enclosure]

# For each variable, the derivative of each node.
_Slopes: TypeAlias = Mapping[str, Mapping[Node, Node]]

# Bisection stops within this share of a value that is attained, or when its budget is spent.
_TOLERANCE = 0.01
_ROUNDS = 10
_FIRST_CELLS = 512
_CELLS = 4096


def enclose(nodes: Sequence[Node], cells: Cells, *, exact: bool = False) -> dict[Node, Enclosure]:
    """Enclose the floats, or the `exact` values, of nodes that come after their arguments."""
    images: dict[Node, Enclosure] = {}
    with np.errstate(all="ignore"):
        for node in nodes:
            images[node] = image_of(node, images, cells, exact)
    return images


def image_of(node: Node, images: Mapping[Node, Enclosure], cells: Cells, exact: bool) -> Enclosure:
    """Enclose one node, from the `images` of its arguments."""
    if node.operation is None:
        return _image_of_leaf(node, cells)
    # An affine form knows that terms cancel, but it has been rounded, so it is not exact.
    form = None if exact else node.affine
    if form is not None and not node.axes:
        return Enclosure.between(form.get(ONE, 0.0), form.get(ONE, 0.0))
    image = _applied(node.operation, [images[argument] for argument in node.arguments], exact)
    if form is not None and node.axes == {ENTRY} and ENTRY in cells:
        ends = (form[TIME] * entry + form.get(ONE, 0.0) for entry in cells[ENTRY])
        return image.within(enclosure.hull(*ends))
    return image


def _image_of_leaf(node: Node, cells: Cells) -> Enclosure:
    if node.name is not None and node.name in cells:
        return cells[node.name]
    if node.name is not None or node is UNREAD:
        return Enclosure(*WHOLE_LINE)  # a new one, or a product of two would pass for a square
    value = np.array(node.value)
    return Enclosure(value, value)


def _applied(operation: Operation, ranges: Sequence[Enclosure], exact: bool) -> Enclosure:
    image = operation.enclose(*ranges)
    if exact:
        image = operation.widen(image, *ranges)
    return image.without_nan()


def as_cells(box: Box) -> Cells:
    return {name: Enclosure.between(*ends) for name, ends in box.items()}


def hull_of(numbers: Mapping[str, Array]) -> dict[str, Range]:
    """Return the smallest box that holds some values of each variable."""
    return {name: (float(x.min()), float(x.max())) for name, x in numbers.items()}


def range_of(root: Node, box: Box) -> Range:
    """Return a quick enclosure of what floats give in one box."""
    image = enclose(ordered([root]), as_cells(box))[root]
    return float(image.low), float(image.high)


@final
class MeanValueForm:
    """Exact enclosures in which terms can cancel: f(X) ⊂ f(m) + Σ ∂_i f(X) (X_i − m_i).

    Here m is the middle of the cell X. Interval arithmetic overstates a sum by the width of the
    cell, and this form by its square. It holds only on cells where f does not jump.
    """

    def __init__(
        self, nodes: Sequence[Node], slopes: _Slopes, cells: Cells, middles: Cells
    ) -> None:
        self._nodes = nodes
        self._slopes = slopes
        self._cells = cells
        self._middles = middles
        self.at_middles = enclose(self._nodes, middles, exact=True)
        # The enclosures for the slopes. They must hold on whole cells, so no step is pinned.
        self._unpinned: dict[Node, Enclosure] = {}

    @cached_property
    def on_cells(self) -> dict[Node, Enclosure]:
        """Enclose each node, with a case for each value of the first step that has two in a cell.

        So the uses of one step agree: s + (1 − s) is 1, and not anything from 0 to 2.
        """
        with np.errstate(all="ignore"):
            lower_case = self._case(pins_high=False)
            if not any(isinstance(node.operation, Step) for node in self._nodes):
                return lower_case
            upper_case = self._case(pins_high=True)
        return {node: enclosure.hull(*lower_case[node], *upper_case[node]) for node in self._nodes}

    def _case(self, *, pins_high: bool) -> dict[Node, Enclosure]:
        images: dict[Node, Enclosure] = {}
        continuous: dict[Node, Mask] = {}
        has_pinned_step = np.array(False)  # (cell,)
        for node in self._nodes:
            image = image_of(node, images, self._cells, exact=True)
            continuous[node] = _is_continuous(node, image, continuous)
            if isinstance(node.operation, Step):
                is_pinned = (image.high - image.low == 1) & ~has_pinned_step
                has_pinned_step = has_pinned_step | is_pinned
                value = image.high if pins_high else image.low
                image = Enclosure(*(np.where(is_pinned, value, end) for end in image))
            elif isinstance(node.operation, Sum) and all(x.axes for x in node.arguments):
                tight = self._expansion(node)
                low = np.where(continuous[node], tight.low, -np.inf)
                high = np.where(continuous[node], tight.high, np.inf)
                image = image.within(Enclosure(low, high))
            images[node] = image
        return images

    def _expansion(self, node: Node) -> Enclosure:
        """Return f(m) + Σ ∂_i f(X) (X_i − m_i) for one node f."""
        total = self.at_middles[node]
        for name, slopes in self._slopes.items():
            if slopes[node] is ZERO:
                continue
            offset = _applied(SUBTRACT, [self._cells[name], self._middles[name]], exact=True)
            change = _applied(MULTIPLY, [self._unpinned_image(slopes[node]), offset], exact=True)
            total = _applied(ADD, [total, change], exact=True)
        return total

    def _unpinned_image(self, root: Node) -> Enclosure:
        for node in ordered([root]):
            if node not in self._unpinned:
                self._unpinned[node] = image_of(node, self._unpinned, self._cells, exact=True)
        return self._unpinned[root]


def _is_continuous(node: Node, image: Enclosure, known: Mapping[Node, Mask]) -> Mask:
    """Tell on which cells a node cannot jump, given the same of its arguments.

    A jump begins where a flat operation has an argument that is not flat: at a step, but also at a
    table or a power of a point's integer, which a cell takes to fill its whole range.
    """
    is_continuous = reduce(np.logical_and, (known[x] for x in node.arguments), np.array(True))
    is_flat = node.operation is not None and node.operation.is_flat
    if is_flat and not all(argument.is_flat for argument in node.arguments):
        return np.asarray(is_continuous & (image.low == image.high))
    return is_continuous


def supremum(root: Node, box: Box) -> float:
    """Return a proved upper bound on the exact values in a box. It may be infinite."""

    def estimate(form: MeanValueForm) -> Enclosure:
        middles = form.at_middles[root]
        attained = np.where(np.isinf(middles.high), np.inf, middles.low)
        return Enclosure(attained, form.on_cells[root].high)

    return branch_and_bound(root, box, estimate, _TOLERANCE)


def branch_and_bound(
    root: Node, box: Box, estimate: Callable[[MeanValueForm], Enclosure], tolerance: float
) -> float:
    """Bound a quantity of a graph on a box, from an `estimate` of its largest value on each cell.

    The cells always cover the box, so the largest upper end holds whenever the search stops. The
    lower ends only steer: each round bisects the cells that are furthest above the largest of them.
    """
    nodes = ordered([root])
    names = sorted({node.name for node in nodes if node.name is not None})
    ends = [box.get(name, (-math.inf, math.inf)) for name in names]
    axes = [axis for axis, (low, high) in enumerate(ends) if low < high]
    slopes = {names[axis]: derivatives(nodes, names[axis], exact=True) for axis in axes}
    active = np.array(ends, dtype=float).reshape(1, len(names), 2)  # (cell, variable, end)
    resting = active[:0]
    resting_bounds = np.zeros(0)
    attained = -math.inf
    for budget in [_FIRST_CELLS] + [_CELLS] * (_ROUNDS - 1):
        active = _bisected(active, axes, budget)
        form = MeanValueForm(nodes, slopes, _named(active, names), _named_middles(active, names))
        low, high = estimate(form)
        bounds = np.concatenate([np.broadcast_to(high, len(active)), resting_bounds])
        attained = max(attained, float(low.max()))
        if not axes or attained == math.inf:  # bisection cannot help
            break
        loose_count = int((bounds > attained + tolerance * abs(attained)).sum())
        if not loose_count:
            break
        active_count = max(1, min(loose_count, _CELLS // 2 ** len(axes)))
        worst, rest = np.split(np.argsort(-bounds, kind="stable"), [active_count])
        cells = np.concatenate([active, resting])
        active = cells[worst]
        resting = cells[rest]
        resting_bounds = bounds[rest]
    return float(bounds.max())


def _named(cells: Array, names: Sequence[str]) -> Cells:
    return {name: Enclosure(*cells[:, axis].T.copy()) for axis, name in enumerate(names)}


def _named_middles(cells: Array, names: Sequence[str]) -> Cells:
    middles = _middles(cells).T  # (variable, cell)
    return {name: Enclosure(middle, middle) for name, middle in zip(names, middles, strict=True)}


def _middles(ranges: Array) -> Array:
    """Return a finite point of each range (…, end): 1 + |end| from the end of a half-line."""
    low, high = np.moveaxis(ranges, -1, 0)
    with np.errstate(all="ignore"):
        on_half_line = np.where(np.isfinite(low), low + 1 + np.abs(low), high - 1 - np.abs(high))
        middles = np.where(np.isfinite(high - low), low / 2 + high / 2, on_half_line)
    return np.asarray(np.clip(np.where(np.isfinite(middles), middles, 0), low, high))


def _bisected(cells: Array, axes: Sequence[int], budget: int) -> Array:
    """Bisect along every axis in turn, for as long as the budget of cells allows."""
    while axes and len(cells) * 2 ** len(axes) <= budget:
        for axis in axes:
            middles = _middles(cells[:, axis])
            lower = cells.copy()
            lower[:, axis, 1] = middles
            upper = cells.copy()
            upper[:, axis, 0] = middles
            cells = np.concatenate([lower, upper])
    return cells
