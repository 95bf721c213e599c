"""When to give up refining a mesh, and what to tell the user then."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import final

import numpy as np

from approximations.error import ToleranceError
from approximations.laws.discretization import Discretization
from approximations.plane.breaks import Breaks
from approximations.plane.mesh import Mesh
from approximations.plane.span import Span
from approximations.solvers.renewal.residual import MeshResidual
from approximations.solvers.renewal.sojourns import PATCH

_MAX_PASSES = 60
# Refinement has stalled when this many passes have not halved the bound.
_PATIENCE = 8
# Above this, a bound says little about its trend or its rounding.
_SETTLED = 0.1
# The measured residual is itself noisy, so it does not fall below this multiple of the rounding.
_NOISE = 4
# A march holds about three floats for each element and channel at each node.
_BYTES_PER_NUMBER = 3 * 8


@final
@dataclass(frozen=True)
class Pass:
    """One march: the size of its mesh, and the residual that it left."""

    patches: int
    residual: MeshResidual


def least_patches(span: Span, breaks: Breaks) -> int:
    """Count the patches that the breaks force, roughly, before any is built.

    A strip begins at each entry whose sojourns meet a break in time and one in duration at once,
    and is cut by some of the lines.
    """
    times = np.append(breaks.times, span.length)
    entries = np.subtract.outer(times, np.append(0, breaks.durations)).round(10)
    strips = len(np.unique(entries[entries > 0]))
    return strips * (len(times) + len(breaks.durations)) // 4


def coarsest_mesh(discretization: Discretization[Hashable]) -> Mesh:
    """Return the mesh along the breaks of the rates, or raise if it would be past the limits."""
    span = discretization.span
    require_room(discretization, least_patches(span, discretization.breaks), history=[])
    return Mesh.along(span, discretization.breaks)


def require_room(
    discretization: Discretization[Hashable], patches: int, history: Sequence[Pass]
) -> None:
    """Raise if a march on so many patches would be past the limits."""
    limits = discretization.problem.limits
    if patches > limits.patches:
        why = f"the mesh needs {patches:,} patches, past Limits(patches={limits.patches:,})"
        raise _failure(discretization, history, why)
    size = _BYTES_PER_NUMBER * patches * PATCH.count**2 * discretization.discrete.width
    if size > limits.memory:
        why = f"the mesh needs {size:.2g} bytes, past Limits(memory={limits.memory:.2g})"
        raise _failure(discretization, history, why)


def require_progress(discretization: Discretization[Hashable], history: Sequence[Pass]) -> None:
    """Raise if further passes are unlikely to meet the tolerance."""
    residual = history[-1].residual
    if not math.isfinite(residual.total):
        why = "the rates are so large that the arithmetic overflows"
        raise _failure(discretization, history[:-1], why)

    is_settled = residual.total < _SETTLED
    rounding = _NOISE * residual.rounding.total
    if is_settled and rounding > discretization.tolerance:
        why = f"rounding alone would cost about {rounding:.2g} over so many jumps"
        raise _failure(discretization, history, why)
    if _has_stalled(history):
        raise _failure(discretization, history, "refining no longer helps")
    if is_settled and _is_too_slow(discretization, history):
        raise _failure(discretization, history, "the bound falls too slowly as the mesh grows")


def _has_stalled(history: Sequence[Pass]) -> bool:
    if len(history) <= _PATIENCE:
        return False
    totals = [attempt.residual.total for attempt in history]
    return len(history) == _MAX_PASSES or min(totals[-_PATIENCE:]) > min(totals[:-_PATIENCE]) / 2


def _is_too_slow(discretization: Discretization[Hashable], history: Sequence[Pass]) -> bool:
    """Fit bound ∝ patches^(−order) to the last passes, and extend that to twice the limit."""
    most_patches = discretization.problem.limits.patches
    latest = history[-1]
    if len(history) < 3 or latest.patches <= most_patches / 20:
        return False
    earlier = history[-3]
    gain = math.log(earlier.residual.total / latest.residual.total)
    growth = math.log(latest.patches / earlier.patches + 1e-3)  # not 0, though the mesh is the same
    order = gain / growth
    possible_gain = order * math.log(2 * most_patches / latest.patches)
    needed_gain = math.log(latest.residual.total / discretization.tolerance)
    return order < 2 and possible_gain < needed_gain


def _failure(
    discretization: Discretization[Hashable], history: Sequence[Pass], why: str
) -> ToleranceError:
    tolerance = discretization.tolerance
    if not history:
        breaks = discretization.breaks
        return ToleranceError(
            f"tol={tolerance:g} cannot be met: {why}. The rates have "
            f"{len(breaks.times)} breaks in time and {len(breaks.durations)} in "
            "duration; use fewer, a smaller space, or a higher limit."
        )
    best = min(attempt.residual.total for attempt in history)
    accrual = history[-1].residual.time
    worst_time = discretization.span.first + accrual.times[np.argmax(accrual.amounts)]
    return ToleranceError(
        f"tol={tolerance:g} cannot be met: the bound reached {best:.2g}, and {why}. "
        f"The residual is largest from t={worst_time:.6g} on. Ask for a larger tol, or look there "
        "for a rate that is noisy, not integrable, or broken along a curve."
    )
