"""Sets on a basis: the mass that each element gives a set, and cells that end where a set does."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np

from statespaces.bases.atoms import Atoms
from statespaces.bases.axis import Axis
from statespaces.bases.form import (
    Form,
    Product,
    Sum,
    axes_of,
    combined_vector,
    nodes_of,
    size_of,
    transfer,
    with_axes,
)
from statespaces.bases.sections import quadrature
from statespaces.bases.shapes import Shapes
from statespaces.expressions.composite import read_functions
from statespaces.numerics.arrays import Array, outer
from statespaces.numerics.matrices import apply, transpose
from statespaces.points import Points
from statespaces.sets import (
    Between,
    Complement,
    Intersection,
    MeasurableSet,
    PointSet,
    Rectangle,
    Where,
    simple_parts,
    trace_on,
)


def fitted(form: Form, sets: Sequence[MeasurableSet]) -> Form:
    """Return a form whose cells end where some sets do, with atoms at their single points."""
    return with_axes(form, map(Axis.fitted, axes_of(form), sets_by_axis(form, sets)))


def sets_by_axis(form: Form, sets: Sequence[MeasurableSet]) -> list[list[MeasurableSet]]:
    """Return for each axis the simple sets of its coordinate that end where some sets do."""
    simple = [part for subset in sets for part in simple_parts(subset)]
    predicates = [part for part in simple if isinstance(part, Where)]
    simple += [cut for predicate in predicates for cut in predicate.cuts(nodes_of(form))]
    match form:
        case Axis():
            return [simple]
        case Product():
            shares = _sides(simple, len(form.children))
        case Sum():
            shares = _traces(simple, form)
    return [sides for child in map(sets_by_axis, form.children, shares) for sides in child]


def masses(form: Form, sets: Sequence[MeasurableSet]) -> Array:
    """Return φ_i(A) for the intersection A of any sets."""
    if not sets:
        return np.ones(size_of(form))
    for index, subset in enumerate(sets):
        rest = [*sets[:index], *sets[index + 1 :]]
        if isinstance(subset, Intersection):
            return masses(form, [*rest, *subset.sets])
        if isinstance(subset, Complement):  # φ(B ∩ Aᶜ) = φ(B) − φ(B ∩ A)
            return masses(form, rest) - masses(form, [*rest, subset.inner])
    match form:
        case Axis():
            return _on_axis(form, sets)
        case Product():
            return _on_product(form, sets)
        case Sum():
            return np.concatenate(list(map(masses, form.children, _traces(sets, form))))


def masses_by_quadrature(form: Form, sets: Sequence[MeasurableSet]) -> Array:
    """Return ∫ 1_A dφ_i, by a rule whose pieces end where A is known to."""
    subset = read_functions(Intersection(tuple(sets)))

    def indicator(points: Points[Hashable]) -> Array:
        return subset.indicator(points)[None].astype(float)

    has_cells = any(axis.shapes for axis in axes_of(form))
    fine = fitted(form, [subset]) if has_cells else form
    points, rule = quadrature(fine, indicator)
    on_fine = apply(transpose(rule), indicator(points)[0])
    return on_fine if fine is form else apply(transpose(transfer(form, fine)), on_fine)


def _on_axis(axis: Axis, sets: Sequence[MeasurableSet]) -> Array:
    on_atoms = Intersection(tuple(sets)).indicator(axis.atoms.points).astype(float)
    if axis.shapes is None:
        return on_atoms
    return np.concatenate([_on_shapes(axis.shapes, sets), on_atoms])


def _on_shapes(shapes: Shapes, sets: Sequence[MeasurableSet]) -> Array:
    ranges = [subset for subset in sets if isinstance(subset, Between)]
    low = max((subset.low for subset in ranges), default=-np.inf)
    high = min((subset.high for subset in ranges), default=np.inf)
    if low >= high or any(isinstance(subset, PointSet) for subset in sets):
        return np.zeros(shapes.size)
    if len(ranges) == len(sets):
        return shapes.grid.masses(Between(low, high))
    if len(sets) == 1 and not isinstance(sets[0], Where):  # a set of the grid's own kind
        return shapes.grid.masses(sets[0])
    return masses_by_quadrature(Axis(shapes, Atoms()), sets)


def _on_product(form: Product, sets: Sequence[MeasurableSet]) -> Array:
    if all(isinstance(subset, Rectangle) for subset in sets):
        return outer(map(masses, form.children, _sides(sets, len(form.children))))
    if any(isinstance(subset, PointSet) for subset in sets):  # only atoms give points any mass
        atomic = combined_vector(form, (axis.atomic for axis in axes_of(form)))
        return atomic * Intersection(tuple(sets)).indicator(nodes_of(form))
    return masses_by_quadrature(form, sets)


def _sides(sets: Sequence[MeasurableSet], count: int) -> list[list[MeasurableSet]]:
    """Return for each factor its sides of the rectangles and single points among some sets."""
    boxes = [subset.sides for subset in sets if isinstance(subset, Rectangle)]
    for subset in sets:
        singles = subset.points if isinstance(subset, PointSet) else ()
        for point in singles:
            if isinstance(point, tuple):
                boxes.append(tuple(PointSet(frozenset([x])) for x in point))
    return [[box[index] for box in boxes if len(box) == count] for index in range(count)]


def _traces(sets: Sequence[MeasurableSet], form: Sum) -> list[list[MeasurableSet]]:
    """Return for each part what it holds of some sets."""
    return [[trace_on(part, subset) for subset in sets] for part in form.carriers]
