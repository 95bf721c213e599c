"""Seeing a basis along one of its axes, with the other coordinates held at their nodes."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import final

import numpy as np

from statespaces.bases.axis import Axis
from statespaces.bases.form import (
    Form,
    Product,
    axes_of,
    combined_map,
    combined_points,
    combined_size,
    nodes_of,
    size_of,
)
from statespaces.bases.shapes import Guide
from statespaces.numerics.arrays import Array, Indices
from statespaces.numerics.matrices import Matrix
from statespaces.points import Points

# A rule that needs more points than this is following a curve, which no product of rules can.
_MAX_ADAPTED_POINTS = 2_000_000


@final
@dataclass(frozen=True)
class Section:
    """The elements that have a coordinate on one axis.

    Their numbers form the tensor `elements`: (earlier factors, this axis, later factors). `embed`
    completes values of the coordinate to points, in the same order. The axes in `crossing` are
    those of the other factors.
    """

    elements: Indices
    embed: Callable[[Points[Hashable]], Points[Hashable]]
    crossing: list[Axis]

    def restrict(self, guide: Guide[Hashable], values: Points[Hashable]) -> Array:
        """Evaluate functions along the axis, with a component for each node of the others."""
        earlier, _, later = self.elements.shape
        tensor = guide(self.embed(values)).reshape(-1, earlier, len(values), later)
        return tensor.swapaxes(2, 3).reshape(-1, len(values))


def section(form: Form, number: int) -> Section:
    """Return the section along the axis with this number."""
    if isinstance(form, Axis):
        return Section(np.arange(form.size)[None, :, None], lambda values: values, [])
    index = 0
    while number >= len(axes_of(form.children[index])):
        number -= len(axes_of(form.children[index]))
        index += 1
    inner = section(form.children[index], number)
    if isinstance(form, Product):
        return _in_product(inner, form, index)
    offset = sum(size_of(part) for part in form.children[:index])
    return replace(inner, elements=inner.elements + offset)


def _in_product(inner: Section, form: Product, index: int) -> Section:
    """Extend a section of one factor by the other factors."""
    before = form.children[:index]
    after = form.children[index + 1 :]
    earlier = math.prod(map(size_of, before))
    later = math.prod(map(size_of, after))
    numbers = np.arange(size_of(form)).reshape(earlier, size_of(form.children[index]), later)
    inner_earlier, size, inner_later = inner.elements.shape
    elements = numbers[:, inner.elements].reshape(
        earlier * inner_earlier, size, inner_later * later
    )
    nodes_before = [nodes_of(factor) for factor in before]
    nodes_after = [nodes_of(factor) for factor in after]

    def embed(values: Points[Hashable]) -> Points[Hashable]:
        return Points.product([*nodes_before, inner.embed(values), *nodes_after])

    crossing = [axis for factor in (*before, *after) for axis in axes_of(factor)]
    return Section(elements, embed, inner.crossing + crossing)


def quadrature(form: Form, guide: Guide[Hashable] | None) -> tuple[Points[Hashable], Matrix]:
    """Combine a rule for each axis, adapted to the guide along that axis."""
    axes = axes_of(form)
    rules = [axis.quadrature(_along(form, number, guide)) for number, axis in enumerate(axes)]
    count = combined_size(form, (len(points) for points, _ in rules))
    if guide and len(axes) > 1 and count > _MAX_ADAPTED_POINTS:
        return quadrature(form, None)
    points = combined_points(form, (points for points, _ in rules))
    return points, combined_map(form, (masses for _, masses in rules))


def _along(form: Form, number: int, guide: Guide[Hashable] | None) -> Guide[Hashable] | None:
    if guide is None or axes_of(form)[number].shapes is None:
        return None
    seen = section(form, number)
    return partial(seen.restrict, guide) if seen.elements.size else None
