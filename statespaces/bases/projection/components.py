"""A form multiplied out, as a sum of products of axes.

A density refers to the sum of one measure for each component. That is the product of the measures
of its axes: that of the grid where there is one, and counting on the atoms where there is none.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias, TypeVar, final

import numpy as np

from statespaces.bases.axis import Axis
from statespaces.bases.form import Form, Product, axes_of, size_of
from statespaces.bases.shapes import Shapes
from statespaces.numerics.arrays import Indices
from statespaces.points import Points

T = TypeVar("T")

# A point, with the number of its axis in the place of each coordinate.
Template: TypeAlias = "int | tuple[Template, ...]"


@final
@dataclass(frozen=True)
class Component:
    """Some `axes` of a form, by their numbers in it.

    `elements` is a tensor with an index for each of them. It has the numbers of the elements that
    hold a density, which leaves out the atoms beside a grid.
    """

    axes: dict[int, Axis]
    template: Template
    elements: Indices

    @property
    def grids(self) -> dict[int, Shapes]:
        return {number: axis.shapes for number, axis in self.axes.items() if axis.shapes}

    @property
    def labels(self) -> dict[int, Points[Hashable]]:
        return {number: axis.nodes for number, axis in self.axes.items() if not axis.shapes}

    @property
    def elements_by_line(self) -> Indices:
        """The `elements` as (tuple of shapes, tuple of labels)."""
        positions = [list(self.axes).index(number) for number in (*self.grids, *self.labels)]
        lines = np.prod([len(points) for points in self.labels.values()], dtype=np.intp)
        return self.elements.transpose(positions).reshape(-1, lines)

    def embed(self, coordinates: dict[int, Points[Hashable]]) -> Points[Hashable]:
        """Return the points whose coordinates stand side by side."""
        return filled(self.template, coordinates, Points.zipped)


def filled(template: Template, parts: dict[int, T], join: Callable[[Sequence[T]], T]) -> T:
    """Put a part in the place of each axis, and `join` those of each tuple."""
    if isinstance(template, int):
        return parts[template]
    return join([filled(inner, parts, join) for inner in template])


def components_of(form: Form) -> list[Component]:
    require_reference_measure(form)
    return _components(form, first=0)


def require_reference_measure(form: Form) -> None:
    if not all(axis.size for axis in axes_of(form)):
        raise TypeError(
            "a density needs an Interval, a GridSpace or a FiniteSpace in each coordinate; "
            "on counts give masses, or a discrete family to DensityKernel.from_distributions."
        )


def _components(form: Form, first: int) -> list[Component]:
    """Multiply out a form whose first axis has this number."""
    if isinstance(form, Axis):
        return [Component({first: form}, first, np.arange((form.shapes or form.atoms).size))]
    firsts = itertools.accumulate((len(axes_of(child)) for child in form.children), initial=first)
    of_children = list(map(_components, form.children, firsts))
    sizes = [size_of(child) for child in form.children]
    if isinstance(form, Product):
        return [_product(factors, sizes) for factors in itertools.product(*of_children)]
    offsets = itertools.accumulate(sizes, initial=0)
    return [
        replace(component, elements=component.elements + offset)
        for components, offset in zip(of_children, offsets, strict=False)
        for component in components
    ]


def _product(factors: Sequence[Component], sizes: Sequence[int]) -> Component:
    elements = np.zeros((), np.intp)
    for factor, size in zip(factors, sizes, strict=True):
        elements = np.add.outer(elements * size, factor.elements)
    axes = {number: axis for factor in factors for number, axis in factor.axes.items()}
    return Component(axes, tuple(factor.template for factor in factors), elements)
