"""A function at the points where it acts."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import final

import numpy as np

from statespaces.expressions.analysis.breaks import Roots
from statespaces.expressions.analysis.outline import Outline
from statespaces.expressions.domain import Domain
from statespaces.expressions.expression import Expression
from statespaces.expressions.sampling.places import numbers_in
from statespaces.numerics.arrays import Array
from statespaces.points import Points


@final
@dataclass(frozen=True)
class Restriction:
    """A function of (t, u), with a row for each of some points.

    A `signature` takes its place where it is sampled: anything that has the same breaks.
    """

    function: Expression
    points: Points[Hashable]
    signature: Callable[[Array, Array], Array] | None = None

    def __call__(self, t: Array, u: Array) -> Array:
        if self.signature is not None:
            return self.signature(t, u)
        return self.function.outer(t, u, self.points)

    @property
    def uses_duration(self) -> bool:
        return any(reading.uses_duration() for _, _, reading in self.function.readings(self.points))

    def outline(self, domain: Domain, negligible: float) -> Outline:
        """Return the breaks in a domain. Of very many, `negligible` ones are left out."""
        self.function.cover(domain)
        blocks = self.function.readings(self.points)
        return Outline.joined(
            reading.outline(numbers_in(batch), negligible) for _, batch, reading in blocks
        )

    def crossings(self, entries: Array) -> list[Array]:
        """Return for each of some times of entry when its sojourn meets a curved break."""
        found: list[Roots] = []
        for _, batch, reading in self.function.readings(self.points):
            found += reading.crossings(entries, numbers_in(batch))
        owners, times = Roots.joined(found)
        return [np.unique(times[owners == index]) for index in range(len(entries))]
