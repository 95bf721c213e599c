"""Disjoint unions of spaces."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import final

import numpy as np
from scipy import sparse

from statespaces.bases.basis import Basis, Guide, same_kind
from statespaces.numerics.arrays import Array, Mask, Sparse
from statespaces.numerics.matrices import Matrix, selection
from statespaces.numerics.operators import Blocks
from statespaces.points import Points
from statespaces.sets import EVERYTHING, MeasurableSet
from statespaces.spaces.space import MeasurableSpace, has_point, has_points


@final
class SumSpace(MeasurableSpace[Hashable]):
    """The disjoint union of spaces that share no point, such as labels and an interval.

    Its points are those of the parts, and a part stands for the set of its points. To use one space
    twice, tag it: `ProductSpace(FiniteSpace(["sick"]), degree)` has the points ("sick", x).
    """

    def __init__(self, *parts: MeasurableSpace[Hashable]) -> None:
        if not parts or not all(isinstance(part, MeasurableSpace) for part in parts):
            raise TypeError(f"SumSpace was given {parts!r}; pass each space as an argument.")
        for one, other in itertools.permutations(parts, 2):
            samples = [one.basis.nodes, *(points for points, _ in one.basis.probes())]
            shared = any(has_points(other, points).any() for points in samples)
            if shared or one == other:
                raise ValueError(
                    f"{one!r} and {other!r} overlap; tag one of them, as in "
                    "ProductSpace(FiniteSpace(['name']), space)."
                )
        self.parts = parts

    def __contains__(self, point: object) -> bool:
        return any(has_point(part, point) for part in self.parts)

    def __repr__(self) -> str:
        return f"SumSpace({', '.join(map(repr, self.parts))})"

    @property
    def is_finite(self) -> bool:
        return all(part.is_finite for part in self.parts)

    @cached_property
    def basis(self) -> _SumBasis:
        return _SumBasis(self.parts, [part.basis for part in self.parts])

    def has_same_points(self, other: MeasurableSpace[Hashable]) -> bool:
        if not isinstance(other, SumSpace) or len(other.parts) != len(self.parts):
            return False
        return all(a.has_same_points(b) for a, b in zip(self.parts, other.parts, strict=True))

    def _has_part(self, part: MeasurableSpace[Hashable]) -> bool:
        return part == self or any(own._has_part(part) for own in self.parts)

    def _part_of(
        self, basis: Basis[Hashable], part: MeasurableSpace[Hashable]
    ) -> tuple[int, Basis[Hashable]]:
        if part == self:
            return 0, basis
        index, whole = self._index(part), same_kind(_SumBasis, basis)
        offset, inner = self.parts[index]._part_of(whole.parts[index], part)
        return whole.offsets[index] + offset, inner

    def _extend(self, part: MeasurableSpace[Hashable], basis: Basis[Hashable]) -> Basis[Hashable]:
        if part == self:
            return basis
        index, bases = self._index(part), list(self.basis.parts)
        bases[index] = self.parts[index]._extend(part, basis)
        return _SumBasis(self.parts, bases)

    def _index(self, part: MeasurableSpace[Hashable]) -> int:
        self._require_part(part)
        return [own._has_part(part) for own in self.parts].index(True)

    def is_covered(self) -> bool:
        return all(part.is_covered() for part in self.parts)

    def coordinate_ranges(self, point: Hashable) -> list[tuple[float, float]]:
        return next(part for part in self.parts if has_point(part, point)).coordinate_ranges(point)

    def parse_set(self, description: object) -> MeasurableSet:
        if isinstance(description, _InPart):
            return description
        sets: list[MeasurableSet] = []
        for part in self.parts:
            with contextlib.suppress(ValueError):  # a set need only make sense in one part
                sets.append(_InPart(part, part.subset(description)))
        if not sets:
            raise self._foreign(description)
        return reduce(MeasurableSet.__or__, sets)


@final
@dataclass(frozen=True)
class _InPart(MeasurableSet):
    part: MeasurableSpace[Hashable]
    inner: MeasurableSet

    def __contains__(self, point: object) -> bool:
        return has_point(self.part, point) and point in self.inner


def _within(part: MeasurableSpace[Hashable], subset: MeasurableSet) -> MeasurableSet:
    if isinstance(subset, _InPart):
        return subset.inner if subset.part.has_same_points(part) else ~EVERYTHING
    return subset


@final
class _SumBasis(Basis[Hashable]):
    """The elements of each part in turn."""

    def __init__(
        self, spaces: Sequence[MeasurableSpace[Hashable]], parts: Iterable[Basis[Hashable]]
    ) -> None:
        self.spaces = spaces
        self.parts = tuple(parts)
        self.offsets = [0, *itertools.accumulate(part.size for part in self.parts)]

    @property
    def size(self) -> int:
        return self.offsets[-1]

    @cached_property
    def nodes(self) -> Points[Hashable]:
        return Points.concatenate(part.nodes for part in self.parts)

    @cached_property
    def neighbours(self) -> Points[Hashable]:
        return Points.concatenate(part.neighbours for part in self.parts)

    @property
    def atomic(self) -> Mask:
        return np.concatenate([part.atomic for part in self.parts])

    @cached_property
    def norms(self) -> Array:
        return np.concatenate([part.norms for part in self.parts])

    def with_atoms(self, points: Sequence[Hashable]) -> Basis[Hashable]:
        owners = self._owners(points)
        return self._with(
            part.with_atoms(list(itertools.compress(points, owners == index)))
            for index, part in enumerate(self.parts)
        )

    def join(self, other: Basis[Hashable]) -> Basis[Hashable]:
        return self._with(a.join(b) for a, b in self._beside(other))

    def meet(self, other: Basis[Hashable]) -> Basis[Hashable]:
        return self._with(a.meet(b) for a, b in self._beside(other))

    def refined(self) -> Basis[Hashable]:
        return self._with(part.refined() for part in self.parts)

    def fitted(self, sets: Sequence[MeasurableSet]) -> Basis[Hashable]:
        pairs = zip(self.spaces, self.parts, strict=True)
        return self._with(p.fitted_to(*(_within(space, s) for s in sets)) for space, p in pairs)

    def with_edges(self) -> Basis[Hashable]:
        return self._with(part.with_edges() for part in self.parts)

    def split_at_roots(self, weights: Array) -> Basis[Hashable]:
        shares = np.split(weights, self.offsets[1:-1])
        return self._with(p.split_at_roots(w) for p, w in zip(self.parts, shares, strict=True))

    def transfer(self, other: Basis[Hashable]) -> Matrix:
        return Blocks.along_diagonal([a.transfer(b) for a, b in self._beside(other)])

    def locate(self, points: Points[Hashable]) -> Sparse:
        return self._partwise(lambda part: part.locate, points)

    def densities(self, points: Points[Hashable]) -> Sparse:
        return self._partwise(lambda part: part.densities, points)

    def quadrature(self, guide: Guide[Hashable] | None = None) -> tuple[Points[Hashable], Matrix]:
        rules = [part.quadrature(guide) for part in self.parts]
        points = Points.concatenate(rule[0] for rule in rules)
        return points, Blocks.along_diagonal([rule[1] for rule in rules])

    def probes(self, margin: float = 1e-9) -> list[tuple[Points[Hashable], Matrix]]:
        return [
            (points, Blocks((len(points), self.size), [(0, offset, matrix)]))
            for offset, part in zip(self.offsets, self.parts, strict=False)
            for points, matrix in part.probes(margin)
        ]

    def intersection_masses(self, sets: Sequence[MeasurableSet]) -> Array:
        pairs = zip(self.spaces, self.parts, strict=True)
        return np.concatenate([p.masses(*(_within(space, s) for s in sets)) for space, p in pairs])

    def _with(self, parts: Iterable[Basis[Hashable]]) -> Basis[Hashable]:
        new = _SumBasis(self.spaces, parts)
        return self if all(a is b for a, b in self._beside(new)) else new

    def _beside(self, other: Basis[Hashable]) -> Iterable[tuple[Basis[Hashable], Basis[Hashable]]]:
        return zip(self.parts, same_kind(_SumBasis, other).parts, strict=True)

    def _owners(self, points: Iterable[Hashable]) -> Array:
        """Return the number of the part that each point is in."""
        owners = []
        for point in points:
            inside = [has_point(space, point) for space in self.spaces]
            if sum(inside) != 1:
                raise ValueError(
                    f"the point {point!r} is in {sum(inside)} parts of a SumSpace; "
                    "it must be in exactly one, so tag parts that touch."
                )
            owners.append(inside.index(True))
        return np.array(owners)

    def _partwise(
        self,
        method: Callable[[Basis[Hashable]], Callable[[Points[Hashable]], Sparse]],
        points: Points[Hashable],
    ) -> Sparse:
        owners, blocks = self._owners(points), []
        for index, part in enumerate(self.parts):
            chosen = np.flatnonzero(owners == index)
            blocks.append(method(part)(points.take(chosen)) @ selection(chosen, len(points)))
        return sparse.vstack(blocks, format="csr")
