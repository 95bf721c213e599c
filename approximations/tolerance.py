"""Checking a tolerance, and what to tell a user whose error exceeds it."""

from __future__ import annotations

import numpy as np

from approximations.error import ToleranceError
from approximations.plane.span import real

SMALLEST_TOLERANCE = 1e-12

# What reduces each part of an error that no tolerance controls.
REMEDIES = {
    "space": (
        "use more cells or a higher degree, with an edge wherever a rate or a density jumps, or "
        "pass refine=True"
    ),
    "truncation": "widen the truncation, or pass limits=Limits(atoms=...) or refine=True",
}
# Why the part that a tolerance does control can still exceed it.
THIN_STRIPS = (
    "a rate has mass within rounding of a break, or in a thin band along a curve, which is counted "
    "and not followed; ask for a larger tol, or move the origin of time to the break"
)


def read_tolerance(tol: float) -> float:
    if real(tol, "tol") < SMALLEST_TOLERANCE:
        raise ToleranceError(
            f"tol={tol:g} is below what double precision can confirm; "
            f"the smallest usable tolerance is {SMALLEST_TOLERANCE:g}."
        )
    return float(tol)


def read_refine(refine: object) -> bool:
    if not isinstance(refine, bool | np.bool_):
        raise TypeError(f"refine={refine!r} is not usable; give True or False.")
    return bool(refine)
