"""Many points of a space, laid out so that a function can take them as arrays."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from functools import cached_property
from typing import Generic, TypeVar, final

import numpy as np
from numpy.typing import DTypeLike, NDArray

from statespaces.numerics.arrays import Array, Indices, Mask, runs

P_co = TypeVar("P_co", bound=Hashable, covariant=True)
Q = TypeVar("Q", bound=Hashable)

# Larger integers stay Python objects, whose arithmetic does not overflow.
_LARGEST_PACKED_INTEGER = 2**31
# Up to so many points, a loop is quicker than arrays.
_FEW = 32


@final
class Points(Generic[P_co]):
    """A sequence of points, grouped in blocks that differ only in their numbers.

    A block is a pair (positions, batch). The batch looks like one point, with an array in the
    place of each number: the points ("ill", 0.2) and ("ill", 0.7) make ("ill", array([0.2, 0.7])).
    Iterate to get the points; where they are numbers, `np.asarray` gives them at once.
    """

    def __init__(self, blocks: Iterable[tuple[Indices, object]]) -> None:
        self.blocks = [(positions, batch) for positions, batch in blocks if len(positions)]
        self._size = sum(len(positions) for positions, _ in self.blocks)

    @staticmethod
    def of(points: Iterable[Q]) -> Points[Q]:
        """Group any points."""
        if isinstance(points, Points):
            return points
        if isinstance(points, np.ndarray) and points.dtype.kind in "fi":
            columns = tuple(points.T) if points.ndim > 1 else points
            return Points([(np.arange(len(points)), columns)])
        listed = list(points)
        groups: dict[Hashable, list[int]] = {}
        for position, point in enumerate(listed):
            groups.setdefault(_pattern(point), []).append(position)
        return Points((np.array(at), _pack([listed[i] for i in at])) for at in groups.values())

    @staticmethod
    def concatenate(parts: Iterable[Points[Q]]) -> Points[Q]:
        """Put sequences one after the other."""
        blocks: list[tuple[Indices, object]] = []
        offset = 0
        for part in parts:
            blocks += [(positions + offset, batch) for positions, batch in part.blocks]
            offset += len(part)
        return Points(blocks)

    @staticmethod
    def gathered(parts: Iterable[tuple[Indices, Points[Q]]]) -> Points[Q]:
        """Put each part at its positions, with like blocks merged."""
        groups: dict[Hashable, list[tuple[Indices, object]]] = {}
        for where, part in parts:
            for positions, batch in part.blocks:
                groups.setdefault(layout_of(batch), []).append((where[positions], batch))
        return Points(
            (np.concatenate([at for at, _ in group]), _merge([batch for _, batch in group]))
            for group in groups.values()
        )

    @staticmethod
    def zipped(coordinates: Sequence[Points[Hashable]]) -> Points[tuple[Hashable, ...]]:
        """Return the tuples of the points that stand side by side."""
        if all(points._is_one_run for points in coordinates):
            positions, _ = coordinates[0].blocks[0]
            return Points([(positions, tuple(points._only_batch for points in coordinates))])
        # Tuples share a block if each of their coordinates does.
        owners = np.array([points._whereabouts[0] for points in coordinates])
        kinds = np.ravel_multi_index(tuple(owners), owners.max(axis=1, initial=0) + 1)
        return Points(
            (run, tuple(points.take(run)._only_batch for points in coordinates))
            for run in runs(kinds)
        )

    @staticmethod
    def product(factors: Sequence[Points[Hashable]]) -> Points[tuple[Hashable, ...]]:
        """Return all tuples, the last coordinate changing fastest."""
        sizes = [len(factor) for factor in factors]
        blocks = []
        for choice in itertools.product(*(factor.blocks for factor in factors)):
            # One block of each factor makes a block of tuples.
            counts = [len(positions) for positions, _ in choice]
            picks = np.unravel_index(np.arange(math.prod(counts)), counts)
            places = []
            batches = []
            for (positions, batch), pick in zip(choice, picks, strict=True):
                places.append(positions[pick])
                batches.append(_take(batch, pick))
            blocks.append((np.ravel_multi_index(places, sizes), tuple(batches)))
        return Points(blocks)

    def __repr__(self) -> str:
        return f"<{len(self)} Points>"

    def __len__(self) -> int:
        return self._size

    def __iter__(self) -> Iterator[P_co]:
        points: list[P_co] = self._listed.tolist()
        return iter(points)

    def __getitem__(self, position: int) -> P_co:
        point: P_co = self._listed[position]
        return point

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        if len(self.blocks) == 1 and isinstance(self.blocks[0][1], np.ndarray):
            numbers = np.empty(len(self))
            numbers[self.blocks[0][0]] = self.blocks[0][1]
            return numbers
        return np.array(list(self), dtype=float)

    def take(self, indices: Indices) -> Points[P_co]:
        """Return the points at these positions."""
        if self._is_one_run:
            return Points([(np.arange(len(indices)), _take(self._only_batch, indices))])
        owners, ranks = (column[indices] for column in self._whereabouts)
        return Points(
            (run, _take(self.blocks[owners[run[0]]][1], ranks[run])) for run in runs(owners)
        )

    def replaced(self, indices: Indices, others: Points[P_co]) -> Points[P_co]:
        """Return these points with others at some positions."""
        kept = np.setdiff1d(np.arange(len(self)), indices, assume_unique=True)
        return Points.gathered([(kept, self.take(kept)), (indices, others)])

    def distinct(self) -> tuple[list[P_co], Indices]:
        """Return points that repeat little, and which of them each point is."""
        if len(self) <= _FEW:
            index = {point: rank for rank, point in enumerate(dict.fromkeys(self))}
            return list(index), np.array([index[point] for point in self], dtype=np.intp)
        firsts = [np.zeros(0, np.intp)]
        inverse = np.empty(len(self), np.intp)
        count = 0
        for positions, batch in self.blocks:
            # Equal codes mark the points that agree in all the numbers seen so far.
            codes = np.zeros(len(positions), np.intp)
            first = codes[:1]
            for array in arrays_in(batch):
                values, ranks = np.unique(array, return_inverse=True)
                pairs = codes * len(values) + ranks
                _, first, codes = np.unique(pairs, return_index=True, return_inverse=True)
            firsts.append(positions[first])
            inverse[positions] = count + codes
            count += len(first)
        return list(self.take(np.concatenate(firsts))), inverse

    def where(self, predicate: Callable[[P_co], bool]) -> Mask:
        """Tell for each point whether a predicate holds."""
        points, inverse = self.distinct()
        return np.array([predicate(point) for point in points], dtype=bool)[inverse]

    def coordinate(self, axis: int) -> Points[Hashable]:
        """Return one coordinate of points that are tuples."""
        blocks = []
        for positions, batch in self.blocks:
            if not isinstance(batch, tuple):
                raise TypeError(f"expected tuples as the points of a product, got {batch!r}.")
            blocks.append((positions, batch[axis]))
        return Points(blocks)

    @property
    def _only_batch(self) -> object:
        return self.blocks[0][1]

    @cached_property
    def _is_one_run(self) -> bool:
        """Whether there is one block, in order."""
        if len(self.blocks) != 1:
            return False
        positions, _ = self.blocks[0]
        return bool((positions[1:] > positions[:-1]).all())

    @cached_property
    def _whereabouts(self) -> tuple[Indices, Indices]:
        """The block that each point is in, and its rank there."""
        owners, ranks = np.empty((2, len(self)), dtype=np.intp)
        for owner, (positions, _) in enumerate(self.blocks):
            owners[positions] = owner
            ranks[positions] = np.arange(len(positions))
        return owners, ranks

    @cached_property
    def _listed(self) -> NDArray[np.object_]:
        listed = np.empty(len(self), dtype=object)
        for positions, batch in self.blocks:
            listed[positions] = np.fromiter(unpack(batch, len(positions)), dtype=object)
        return listed


def narrowed(points: Points[Hashable]) -> Points[P_co]:
    """Return points under the type that the caller knows them to have. They share their caches."""
    twin: Points[P_co] = Points(())
    twin.__dict__ = points.__dict__
    return twin


def regrouped(points: Points[Q]) -> Points[Q]:
    """Return the same points, with one block for each layout, in which they stand in order."""
    positions = np.arange(len(points))
    return Points.gathered([(positions, points)]).take(positions)


def batch_of(point: Hashable) -> object:
    """Return the batch that holds one point."""
    return _pack([point])


def side_by_side(first: Points[Hashable], second: Points[Hashable]) -> Points[tuple[Hashable, ...]]:
    """Return as few pairs as hold every point of both, the shorter sequence in rounds."""
    if not (len(first) and len(second)):
        return Points([])
    turns = np.arange(max(len(first), len(second)))
    return Points.zipped([points.take(turns % len(points)) for points in (first, second)])


def distinct_pairs(
    first: Points[Hashable], second: Points[Hashable]
) -> tuple[Points[Hashable], Points[Hashable]]:
    """Keep each pair of points that stand side by side once."""
    pairs = dict.fromkeys(zip(first, second, strict=True))
    return Points.of(x for x, _ in pairs), Points.of(y for _, y in pairs)


def map_arrays(batch: object, change: Callable[[Array], object]) -> object:
    """Change each array of a batch."""
    if type(batch) is tuple:
        return tuple(map_arrays(part, change) for part in batch)
    return change(batch) if isinstance(batch, np.ndarray) else batch


def with_arrays(batch: object, arrays: Iterable[object]) -> object:
    """Return a batch with other things, in turn, in the place of its arrays."""
    waiting = iter(arrays)
    return map_arrays(batch, lambda _: next(waiting))


def extremes(points: Points[Hashable]) -> Indices:
    """Return the positions of a point of each block, and of its least and largest numbers."""
    found = []
    for positions, batch in points.blocks:
        found += positions[:1].tolist()
        for numbers in arrays_in(batch) if len(positions) else ():
            found += [positions[numbers.argmin()], positions[numbers.argmax()]]
    return np.array(found, dtype=np.intp)


def arrays_in(batch: object) -> list[Array]:
    found: list[Array] = []
    map_arrays(batch, found.append)
    return found


def unpack(batch: object, count: int) -> Iterable[object]:
    """Return the single points of a batch whose arrays have `count` entries."""
    if type(batch) is tuple and batch:
        return zip(*(unpack(part, count) for part in batch), strict=True)
    if isinstance(batch, np.ndarray):
        return list(batch.ravel().tolist())
    return itertools.repeat(batch, count)


def _take(batch: object, indices: Indices) -> object:
    return map_arrays(batch, lambda array: array[indices])


def layout_of(batch: object) -> Hashable:
    """Return what the batches have in common whose points differ only in their numbers."""
    if type(batch) is tuple:
        return tuple(layout_of(part) for part in batch)
    return batch.dtype.kind if isinstance(batch, np.ndarray) else _pattern(batch)


def _merge(batches: Sequence[object]) -> object:
    """Join batches of one layout."""
    columns = zip(*map(arrays_in, batches), strict=True)
    return map_arrays(batches[0], lambda _: np.concatenate(next(columns)))


def _pattern(point: object) -> Hashable:
    """Return a point with the kind of each number in the place of its value."""
    if type(point) is tuple:
        return tuple(_pattern(part) for part in point)
    if isinstance(point, float):
        return "float"
    if type(point) is int or isinstance(point, np.integer):
        is_small = abs(int(point)) < _LARGEST_PACKED_INTEGER
        if is_small:
            return "integer"
    return frozenset([(type(point), point)])


def _pack(points: Sequence[object]) -> object:
    if type(points[0]) is tuple:
        rows = [point for point in points if isinstance(point, tuple)]
        return tuple(_pack(column) for column in zip(*rows, strict=True))
    return np.array(points) if isinstance(_pattern(points[0]), str) else points[0]
