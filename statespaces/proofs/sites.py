"""The elements of a basis, grouped by what a function reads of them.

A site is a box of the numbers that the function reads: one value in some coordinates, and a cell
in others. Its elements differ in their shapes on those cells, and in the coordinates that are not
read, which make its rows.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, final

import numpy as np

from statespaces.expressions.expression import Expression
from statespaces.expressions.graph.arithmetic import ZERO
from statespaces.expressions.graph.node import Node, ordered, variable
from statespaces.expressions.graph.opaque import LARGEST_EXACT
from statespaces.expressions.sampling.places import numbers_in
from statespaces.numerics.arrays import Array, Indices, runs
from statespaces.points import Points, regrouped, with_arrays
from statespaces.proofs.ball import Ball
from statespaces.proofs.boxes import Boxes
from statespaces.proofs.charts import coordinates, in_charts
from statespaces.proofs.elements import Elements, shape_series
from statespaces.proofs.formulas.normal_form import in_normal_form
from statespaces.proofs.gauss import proved_gauss
from statespaces.proofs.indicators import Indicators, both, graph_of
from statespaces.proofs.refusal import ProofError
from statespaces.proofs.series import Series
from statespaces.sets import MeasurableSet
from statespaces.spaces.chart import Chart


class _Number(NamedTuple):
    """One number of some points, as in `Elements`."""

    node: Array
    low: Array
    high: Array
    first: Array


@final
@dataclass(frozen=True)
class Sites:
    """Sites on which a function is one graph, the `root`, in the variables of the `boxes`.

    `members` (site, row, shape, shape, …) are positions among the elements. The boxes have an axis
    for each of the `cells`, the variables that range over one, and the measure of the shares.
    Those that have `charts` stand for the coordinate z.
    """

    root: Node
    name: str
    members: Indices
    boxes: Boxes
    cells: tuple[str, ...]
    charts: Mapping[str, Chart]

    def series(self, coefficients: Ball, shares: tuple[str, ...] = (), nodal: int = 0) -> Series:
        """Turn weights (part, element, term, …) into densities on the `times` of parts and sites.

        The terms are those of a `Series` with some `shares`. On the first `nodal` cells, the
        weights are the values of a function at the nodes.
        """
        count = len(self.cells)
        shapes = list(range(3, 3 + count))
        values = coefficients[:, self.members]  # (part, site, row, shape, …, term, …)
        values = values.rearranged(lambda x: np.moveaxis(x, shapes, range(-count, 0)))
        for rank in range(count):
            values = values.rearranged(lambda x: np.moveaxis(x, -count, -1))
            size = values.shape[-1]
            values = values @ (
                proved_gauss(size).to_chebyshev if rank < nodal else shape_series(size)
            )
        values = values.rearranged(lambda x: x.swapaxes(0, 1).reshape(-1, *x.shape[2:]))
        return Series(values, (*shares, *map(_share_of, self.cells)))

    def row_norms(self, norms: Array) -> Array:
        """Bound (site, row) the norm in the other coordinates. No shape has a norm below 1."""
        return np.asarray(norms[self.members].reshape(*self.members.shape[:2], -1).min(axis=2))


def sites_of(
    function: Expression, subset: MeasurableSet, elements: Elements, *, reads_all: bool = False
) -> Iterator[Sites]:
    """Yield the sites of a function times the indicator of a set, but for some where that is 0.

    With `reads_all`, every number of the point counts as read.
    """
    for positions, layout, numbers, charts in _alike(elements):
        points = elements.nodes.take(positions)
        varying = [name for name, x in numbers.items() if x.low[0] < x.high[0]]
        if not varying:  # then the function need only be read where it counts
            is_inside = subset.indicator(points)
            positions = positions[is_inside]
            points = elements.nodes.take(positions)
            numbers = {name: _Number(*(y[is_inside] for y in x)) for name, x in numbers.items()}
        indicators = Indicators(varying)
        indicator = indicators.of(subset, points, layout) if len(positions) else ZERO
        if indicator is ZERO:
            continue
        root = in_normal_form(both(indicator, graph_of(function, points)), function.name)
        root = in_charts(root, charts, varying)
        numbers |= {name: _Number(x, x, x, x) for name, x in indicators.truths.items()}
        read = {node.name for node in ordered([root])}
        numbers = {name: x for name, x in numbers.items() if reads_all or name in read}
        yield from _grouped(root, function.name, positions, numbers, charts)


def _alike(
    elements: Elements,
) -> Iterator[tuple[Indices, object, dict[str, _Number], dict[str, Chart]]]:
    """Yield the elements that have one layout, and cells of one chart in the same coordinates."""
    for positions, batch in regrouped(elements.nodes).blocks:
        taken = elements.take(positions)
        columns = [_numbers(x) for x in (taken.nodes, taken.lows, taken.highs, taken.firsts)]
        numbers = {name: _Number(*(x[name] for x in columns)) for name in columns[0]}
        layout = with_arrays(batch, map(variable, numbers))
        by_charts: dict[tuple[Chart | None, ...], list[int]] = {}
        for rank in range(len(positions)):
            cells = ((x.low[rank], x.high[rank], x.first[rank]) for x in numbers.values())
            by_charts.setdefault(tuple(map(elements.charts.get, cells)), []).append(rank)
        for charts, run in by_charts.items():
            chosen = {name: _Number(*(y[run] for y in x)) for name, x in numbers.items()}
            pairs = zip(numbers, charts, strict=True)
            yield positions[run], layout, chosen, {name: x for name, x in pairs if x and x.scale}


def _numbers(points: Points[Hashable]) -> dict[str, Array]:
    ((_, batch),) = regrouped(points).blocks
    numbers = numbers_in(batch)
    if any(x.dtype.kind == "i" and np.abs(x).max() >= LARGEST_EXACT for x in numbers.values()):
        raise ProofError("no bound can be proved with integers past 2**53; use smaller points.")
    return {name: x.astype(float) for name, x in numbers.items()}


def _grouped(
    root: Node,
    name: str,
    positions: Indices,
    numbers: Mapping[str, _Number],
    charts: Mapping[str, Chart],
) -> Iterator[Sites]:
    """Sort elements into sites, and put together those with equally many rows and shapes."""
    cells = tuple(name for name, x in numbers.items() if x.low[0] < x.high[0])
    keys = [np.zeros(len(positions)), *(y for x in numbers.values() for y in x[1:])]
    sites = np.unique(np.column_stack(keys), axis=0, return_inverse=True)[1].ravel()
    by_shape: dict[tuple[int, ...], list[Indices]] = {}
    for run in runs(sites):
        nodes = [numbers[cell].node[run] for cell in cells]
        counts = [len(np.unique(values)) for values in nodes]
        order = np.lexsort([positions[run], *nodes[::-1]])
        members = np.moveaxis(run[order].reshape(*counts, len(run) // math.prod(counts)), -1, 0)
        by_shape.setdefault(members.shape, []).append(members)
    for group in by_shape.values():
        members = np.array(group)
        leaders = members.reshape(len(group), -1)[:, 0]
        boxes = _mapped(_boxes(numbers, cells, leaders), charts)
        yield Sites(root, name, positions[members], boxes, cells, charts)


def _boxes(numbers: Mapping[str, _Number], cells: tuple[str, ...], leaders: Indices) -> Boxes:
    count = len(leaders)
    constant = (count, *[1] * len(cells))
    corners = {name: x.low[leaders].reshape(constant) for name, x in numbers.items()}
    for cell in cells:
        shape = (count, *(2 if other == cell else 1 for other in cells))
        ends = np.column_stack([numbers[cell].low, numbers[cell].high])[leaders]
        corners[cell] = ends.reshape(shape)
        corners[_share_of(cell)] = np.tile([0.0, 1.0], count).reshape(shape)
    limits = {cell: (numbers[cell].low.min(), numbers[cell].high.max()) for cell in cells}
    balls = {name: Ball.of(values) for name, values in corners.items()}
    return Boxes(np.arange(count), balls, Ball.of(np.ones(constant)), limits)


def _mapped(boxes: Boxes, charts: Mapping[str, Chart]) -> Boxes:
    read = [name for name in charts if name in boxes.corners]
    corners = {name: coordinates(charts[name], boxes.corners[name].mid) for name in read}
    limits = dict.fromkeys(read, (-1.0, 1.0))
    return replace(boxes, corners={**boxes.corners, **corners}, limits={**boxes.limits, **limits})


def _share_of(cell: str) -> str:
    return f"share of {cell}"
