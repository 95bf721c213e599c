"""The normal form of a basis: a formula in × and + over axes.

The elements of a product are the tuples of one element of each factor, the last changing fastest.
Those of a sum are the elements of each part in turn. So whatever is known of each axis becomes a
fact about the whole basis when the formula is evaluated in the right algebra:

    of each axis          ×                         +
    a number of elements  product                   sum
    a vector              outer product             concatenation
    points                all tuples                concatenation
    a linear map          Kronecker product         block diagonal
    a column per point    Khatri–Rao product        stacking

The formula is not multiplied out. That keeps the weights on a product in the order of a tensor,
and lets a tensor product of kernels act factor by factor.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import TypeAlias, TypeVar, final

import numpy as np
from scipy import sparse

from statespaces.bases.axis import Axis, different_spaces
from statespaces.numerics.arrays import Array, Indices, Sparse, outer
from statespaces.numerics.matrices import Matrix, khatri_rao, selection
from statespaces.numerics.operators import Blocks, Kronecker
from statespaces.points import Points
from statespaces.sets import Carrier

T = TypeVar("T")


@final
@dataclass(frozen=True, eq=False)
class Product:
    children: tuple[Form, ...]


@final
@dataclass(frozen=True, eq=False)
class Sum:
    children: tuple[Form, ...]
    carriers: tuple[Carrier, ...]  # the points of each part


Form: TypeAlias = Axis | Product | Sum


def axes_of(form: Form) -> list[Axis]:
    """List the axes from left to right."""
    if isinstance(form, Axis):
        return [form]
    return [axis for child in form.children for axis in axes_of(child)]


def paired_axes(one: Form, other: Form) -> list[tuple[Axis, Axis]]:
    """List the axes of two forms side by side. The two must have one formula."""
    if isinstance(one, Axis) and isinstance(other, Axis):
        return [(one, other)]
    if isinstance(one, Axis) or isinstance(other, Axis) or type(one) is not type(other):
        raise different_spaces()
    if len(one.children) != len(other.children):
        raise different_spaces()
    children = zip(one.children, other.children, strict=True)
    return [pair for left, right in children for pair in paired_axes(left, right)]


def with_children(form: Product | Sum, children: Iterable[Form]) -> Form:
    """Return a form with other children: this very one, if they are the same."""
    new = tuple(children)
    return form if new == form.children else replace(form, children=new)


def with_axes(form: Form, axes: Iterable[Axis]) -> Form:
    """Return the same formula over other axes: this very form, if they are the same."""
    remaining = iter(axes)
    if isinstance(form, Axis):
        return next(remaining)
    return with_children(form, [with_axes(child, remaining) for child in form.children])


def evaluate(
    form: Form,
    values: Iterable[T],
    times: Callable[[Sequence[T]], T],
    plus: Callable[[Sequence[T]], T],
) -> T:
    """Evaluate the formula, with a value in the place of each axis."""
    remaining = iter(values)
    if isinstance(form, Axis):
        return next(remaining)
    operands = [evaluate(child, remaining, times, plus) for child in form.children]
    return times(operands) if isinstance(form, Product) else plus(operands)


def size_of(form: Form) -> int:
    return combined_size(form, (axis.size for axis in axes_of(form)))


def nodes_of(form: Form) -> Points[Hashable]:
    return combined_points(form, (axis.nodes for axis in axes_of(form)))


def combined_size(form: Form, sizes: Iterable[int]) -> int:
    return evaluate(form, sizes, math.prod, sum)


def combined_vector(form: Form, vectors: Iterable[Array]) -> Array:
    return evaluate(form, vectors, outer, np.concatenate)


def combined_points(form: Form, points: Iterable[Points[Hashable]]) -> Points[Hashable]:
    return evaluate(form, points, Points.product, Points.concatenate)


def combined_map(form: Form, matrices: Iterable[Matrix]) -> Matrix:
    return evaluate(form, matrices, Kronecker, Blocks.along_diagonal)


def transfer(source: Form, target: Form) -> Matrix:
    return combined_map(source, (one.transfer(other) for one, other in paired_axes(source, target)))


def columns(
    form: Form, points: Points[Hashable], read: Callable[[Axis, Points[Hashable]], Sparse]
) -> Sparse:
    """Return a matrix (element, point), where `read` gives that of each axis."""
    matrices = []
    for axis, positions, values in coordinates(form, points, np.arange(len(points))):
        matrix = read(axis, values)
        if len(positions) < len(points):  # the other points lie in another part, and get zeros
            matrix = matrix @ selection(positions, len(points))
        matrices.append(matrix)
    return evaluate(form, matrices, _columnwise_product, _stacked)


def coordinates(
    form: Form, points: Points[Hashable], positions: Indices
) -> Iterator[tuple[Axis, Indices, Points[Hashable]]]:
    """Yield each axis, the positions of the points that have a coordinate on it, and those."""
    match form:
        case Axis():
            yield form, positions, points
        case Product():
            for index, factor in enumerate(form.children):
                yield from coordinates(factor, points.coordinate(index), positions)
        case Sum():
            for part, inside in zip(form.children, _by_part(form, points), strict=True):
                yield from coordinates(part, points.take(inside), positions[inside])


def _by_part(form: Sum, points: Points[Hashable]) -> list[Indices]:
    """Return the positions of the points that lie in each part."""
    is_inside = np.array([points.where(part.__contains__) for part in form.carriers])
    counts = is_inside.sum(axis=0)
    if (counts != 1).any():
        first = int(np.argmax(counts != 1))
        raise ValueError(
            f"the point {points[first]!r} is in {counts[first]} parts of a SumSpace; "
            "it must be in exactly one, so tag parts that touch."
        )
    return [np.flatnonzero(row) for row in is_inside]


def _columnwise_product(matrices: Sequence[Sparse]) -> Sparse:
    return reduce(khatri_rao, matrices)


def _stacked(matrices: Sequence[Sparse]) -> Sparse:
    return sparse.vstack(matrices, format="csr")
