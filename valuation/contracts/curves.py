"""Checking a user's curve of discount factors."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Protocol

import numpy as np

from approximations.plane.span import Span, real
from statespaces.notices import warn
from statespaces.numerics.arrays import Array


class Curve(Protocol):
    """A dict or a pandas Series from times to factors."""

    def items(self) -> Iterable[tuple[object, object]]: ...


def read_curve(curve: Curve, span: Span) -> tuple[Array, Array]:
    """Return the times in order, which cover the span, and the factors."""
    if not hasattr(curve, "items"):
        raise TypeError(f"discount_factors is {curve!r}; give a dict from times to factors.")
    pairs = [
        (real(time, "a time of the curve"), real(factor, f"the factor at {time}"))
        for time, factor in curve.items()
    ]
    times, factors = np.array(sorted(pairs)).reshape(-1, 2).T
    if (factors <= 0).any() or (np.diff(times) == 0).any():
        raise ValueError("discount_factors is not a curve; give one positive factor at each time.")
    slack = span.resolution
    if not len(times) or times[0] > span.first + slack or times[-1] < span.last - slack:
        raise ValueError(
            f"discount_factors does not cover the span ({span.first:g}, {span.last:g}); times "
            "are absolute, and the curve needs its first point too, such as the factor 1 today."
        )
    if _look_like_yields(times, factors):
        warn(
            f"discount_factors runs from {factors[0]:g} to {factors[-1]:g}, which looks like "
            "yields; give factors, such as exp(-yield * term), with 1 today."
        )
    return times, factors


def _look_like_yields(times: Array, factors: Array) -> bool:
    """A curve may have any scale. Most are 1 somewhere, or would be at the time 0 at their pace."""
    if len(times) < 2 or np.isclose(factors, 1, rtol=1e-3).any():
        return False
    mean_force = np.log(factors[0] / factors[-1]) / (times[-1] - times[0])
    force_since_zero = -np.log(factors[0]) / times[0] if times[0] > 0 else 0.0
    if force_since_zero and 1 / 3 < mean_force / force_since_zero < 3:
        return False
    like_fractions = factors.max() < 0.25
    like_percentages = factors.min() > 1 and not (np.diff(factors) < 0).all()
    return bool(like_fractions or like_percentages)
