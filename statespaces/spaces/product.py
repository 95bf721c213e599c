"""Products of spaces."""

from __future__ import annotations

import math
from collections.abc import Hashable
from functools import cached_property
from typing import TypeAlias, final

from statespaces.bases.basis import Basis
from statespaces.exact_forms import Tensor
from statespaces.expressions.composite import computed_from
from statespaces.measure import Measure, exact_form, from_form
from statespaces.sets import Between, MeasurableSet, Rectangle
from statespaces.spaces.parts import require_part
from statespaces.spaces.space import (
    MeasurableSpace,
    coordinate_ranges,
    has_point,
    have_same_points,
    is_covered,
)

Tuple: TypeAlias = tuple[Hashable, ...]


@final
class ProductSpace(MeasurableSpace[Tuple]):
    """The tuples with one point of each factor.

    A tuple of sets is a rectangle, with `...` for a whole factor. A product whose basis has more
    than `max_points` elements is refused.
    """

    def __init__(self, *factors: MeasurableSpace[Hashable], max_points: int = 10**6) -> None:
        if not factors or not all(isinstance(factor, MeasurableSpace) for factor in factors):
            raise TypeError(f"ProductSpace was given {factors!r}; pass each space as an argument.")
        size = math.prod(max(factor.basis.size, 1) for factor in factors)
        if size > max_points:
            raise ValueError(
                f"the product has {size:,} points, past max_points={max_points:,}; "
                "use coarser factors or raise max_points."
            )
        self.factors = factors

    def __contains__(self, point: object) -> bool:
        if not isinstance(point, tuple) or len(point) != len(self.factors):
            return False
        return all(map(has_point, self.factors, point))

    def __repr__(self) -> str:
        return f"ProductSpace({', '.join(map(repr, self.factors))})"

    @property
    def is_finite(self) -> bool:
        return all(factor.is_finite for factor in self.factors)

    @cached_property
    def basis(self) -> Basis[Tuple]:
        return Basis.product(factor.basis for factor in self.factors)

    def marginal(self, measure: Measure[Tuple], factor: int) -> Measure[Hashable]:
        """Return the image of a measure under the coordinate numbered `factor`."""
        require_part(self, measure.space)
        index = factor_number(self, factor)
        bases = measure.basis.factors
        tensor = measure.weights.reshape([basis.size for basis in bases])
        others = tuple(axis for axis in range(len(bases)) if axis != index)
        image = Measure(self.factors[index], bases[index], tensor.sum(axis=others), measure.error)
        return computed_from(image, measure)

    def tensor(self, *measures: Measure[Hashable]) -> Measure[Tuple]:
        """Return the product of one measure on each factor."""
        if len(measures) != len(self.factors):
            raise ValueError(f"{len(measures)} measures were given; give one for each factor.")
        parts = [m.within(factor) for m, factor in zip(measures, self.factors, strict=True)]
        basis = Basis.product(part.basis for part in parts)
        form = Tensor([exact_form(part) for part in parts])
        return computed_from(from_form(self, basis, form), *parts)

    def parse_set(self, description: object) -> MeasurableSet:
        if isinstance(description, tuple) and len(description) == len(self.factors):
            pairs = zip(self.factors, description, strict=True)
            return Rectangle(tuple(factor.subset(side) for factor, side in pairs))
        if isinstance(description, MeasurableSet) and not isinstance(description, Between):
            return description
        raise ValueError(
            f"{description!r} is neither a point nor a set of {self!r}; "
            f"give a tuple of {len(self.factors)} sets, with ... for a whole factor."
        )

    def has_same_points(self, other: object) -> bool:
        if not isinstance(other, ProductSpace) or len(other.factors) != len(self.factors):
            return False
        return all(have_same_points(a, b) for a, b in zip(self.factors, other.factors, strict=True))

    def is_covered(self) -> bool:
        return all(is_covered(factor) for factor in self.factors)

    def coordinate_ranges(self, point: Hashable) -> list[tuple[float, float]]:
        pairs = zip(self.factors, point if isinstance(point, tuple) else (), strict=True)
        return [ends for factor, x in pairs for ends in coordinate_ranges(factor, x)]


def factor_number(space: ProductSpace, factor: int) -> int:
    """Check the number of a factor, and return it counted from the left."""
    count = len(space.factors)
    if not isinstance(factor, int) or not -count <= factor < count:
        raise ValueError(f"{space!r} has no factor {factor!r}; use 0 to {count - 1}.")
    return factor % count
