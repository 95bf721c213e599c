"""Dates of regular payments."""

from __future__ import annotations

from typing import Literal

import numpy as np

from approximations.plane.span import real
from statespaces.numerics.arrays import Array


def regular_dates(
    first: float, last: float, *, per_year: float = 1, due: Literal["advance", "arrears"]
) -> Array:
    """Return a date for each period from `first` to `last`: its beginning, or its end."""
    if due not in ("advance", "arrears"):
        raise ValueError(f"due={due!r} is unknown; use 'advance' or 'arrears'.")
    years = real(last, "last") - real(first, "first")
    periods = years * real(per_year, "per_year")
    if per_year <= 0 or periods < 0 or abs(periods - round(periods)) > 1e-9:
        raise ValueError(
            f"from {first:g} to {last:g} there are {periods:g} periods at per_year={per_year:g}; "
            "give ends that are a whole number of periods apart, or list the dates yourself."
        )
    edges = np.append(first + np.arange(round(periods)) / per_year, last)
    return edges[:-1] if due == "advance" else edges[1:]
