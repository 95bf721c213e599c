"""A model, as the library is given it and as its reference knows it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


@dataclass(frozen=True)
class Frame:
    first: float
    last: float
    duration: float

    @staticmethod
    def random(rng, longest=4.0):
        first = float(rng.choice([0.0, rng.uniform(-3, 3), rng.uniform(20, 70)]))
        duration = float(rng.choice([0.0, rng.uniform(0, 1.5)]))
        return Frame(first, first + rng.uniform(0.5, longest), duration)

    @property
    def length(self):
        return self.last - self.first

    def paced(self, curve, size=1.0):
        """Return the rate f(t, u) that follows a curve from the start on."""
        return lambda t, u: size * curve.rate(t - self.first)

    def declared(self, time_cuts, duration_cuts=()):
        times = [self.first + cut for cut in time_cuts]
        return {"time_breaks": times, "duration_breaks": [cut for cut in duration_cuts if cut]}


class Region(NamedTuple):
    """A set of the space, and the share of each of the reference's nodes that lies in it.

    A `profile` f(x), with |f| ≤ 1, weighs the points, and the shares are then its means over the
    set. Where nodes move with the time of entry, `shares` maps such times to (node, time).
    """

    subset: object
    shares: np.ndarray | Callable
    profile: Callable | None = None

    def mass(self, masses, births):
        """Return what the masses (node, sojourn) of each sojourn have in the region."""
        if callable(self.shares):
            return (self.shares(births) * masses).sum(axis=0)
        return self.shares @ masses


class Spread(NamedTuple):
    """What a law has of a density in the point.

    Each axis is a list of labels, or an array of cuts between which the density is smooth.
    `density(coordinates, masses, births)` is (point, sojourn), on the product of the coordinates.
    """

    axes: list
    density: Callable


@dataclass(frozen=True)
class Model:
    """Payments are made in `paid`, and on jumps from there into `target`.

    The `parts` are disjoint, and hold what the `spread` does not. `finest` is the least tolerance
    to ask for. A singular law lies on a curve of (point, duration), so only its values are sought.
    """

    intensity: object
    start: object
    reference: object
    parts: list[Region]
    paid: Region
    target: Region
    has_pole: bool = False
    spread: Spread | None = None
    finest: float = 1e-10
    is_singular: bool = False


def point_model(rng, intensity, points, reference, has_pole=False):
    """Return the model whose nodes are points of the space."""
    parts = [Region([x], row) for x, row in zip(points, np.eye(len(points)), strict=True)]
    start = {x: float(mass) for x, mass in zip(points, reference.start, strict=True) if mass}

    def some_points():
        chosen = rng.permutation(len(points)) < (len(points) + 1) // 2
        return Region([points[i] for i in np.flatnonzero(chosen)], chosen.astype(float))

    return Model(intensity, start, reference, parts, some_points(), some_points(), has_pole)
