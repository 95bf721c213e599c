"""A model, as the library is given it and as its reference knows it."""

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
    """A set of the space, and the share of each of the reference's nodes that lies in it."""

    subset: object
    shares: np.ndarray


@dataclass(frozen=True)
class Model:
    """`parts` are disjoint. Payments are made in `paid`, and on jumps from there into `target`."""

    intensity: object
    start: object
    reference: object
    parts: list[Region]
    paid: Region
    target: Region
    has_pole: bool = False


def point_model(rng, intensity, points, reference, has_pole=False):
    """Return the model whose nodes are points of the space."""
    parts = [Region([x], row) for x, row in zip(points, np.eye(len(points)), strict=True)]
    start = {x: float(mass) for x, mass in zip(points, reference.start, strict=True) if mass}

    def some_points():
        chosen = rng.permutation(len(points)) < (len(points) + 1) // 2
        return Region([points[i] for i in np.flatnonzero(chosen)], chosen.astype(float))

    return Model(intensity, start, reference, parts, some_points(), some_points(), has_pole)
