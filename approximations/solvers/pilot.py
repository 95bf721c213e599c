"""A few jumps drawn from the start, which show the place and the scale of a process.

They only steer the first basis, so they ignore how likely each jump is, and pass over any jump from
which nothing can be drawn.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from contextlib import suppress

import numpy as np

from approximations.plane.span import Span
from kernels.intensity.term import Term
from statespaces import Measure, Points
from statespaces.measure import draw

_DRAWS = 24
_JUMPS = 3
_CANNOT_DRAW = (ValueError, ArithmeticError, NotImplementedError)


def some_points_of(start: Measure[Hashable]) -> Points[Hashable]:
    with suppress(*_CANNOT_DRAW):
        return draw(start, np.random.default_rng(0), _DRAWS)
    return Points([])


def pilot_points(terms: Sequence[Term], starts: Points[Hashable], span: Span) -> Points[Hashable]:
    """Return the starts and where their paths go: the same points on every call."""
    if not len(starts):
        return starts
    rng = np.random.default_rng(1)
    points = starts.take(np.resize(np.arange(len(starts)), max(_DRAWS, len(starts))))
    visited = [points]
    for _ in range(_JUMPS):
        landed = Points.concatenate([_landed(term, points, span, rng) for term in terms])
        points = landed.take(np.sort(rng.permutation(len(landed))[:_DRAWS]))
        visited.append(points)
    return Points.concatenate(visited)


def _landed(
    term: Term, points: Points[Hashable], span: Span, rng: np.random.Generator
) -> Points[Hashable]:
    elapsed = span.length * rng.uniform(size=len(points))
    t = span.time(elapsed)
    u = elapsed * rng.uniform(size=len(points))
    with suppress(*_CANNOT_DRAW):
        acting = np.flatnonzero(term.elementwise_exit_rates(t, u, points) > 0)
        if len(acting):
            return term.draw(t[acting], u[acting], points.take(acting), rng)
    return Points([])
