"""Solving to a tolerance."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TypeVar

from approximations.laws.law import Law
from approximations.limits import Limits
from approximations.plane.span import Span
from approximations.problem import Problem, Start
from approximations.solvers.adaptive import refined_law
from approximations.solvers.choice import solve_to
from approximations.solvers.refining import limits_for_refining
from approximations.solvers.singular import singularity
from approximations.tolerance import REMEDIES, THIN_STRIPS, read_refine, read_tolerance
from kernels import Intensity
from statespaces.notices import warn

P = TypeVar("P", bound=Hashable)


def solve(
    intensity: Intensity[P],
    start: Start[P],
    *,
    span: tuple[float, float],
    duration: float = 0.0,
    tol: float = 1e-8,
    refine: bool = False,
    limits: Limits | None = None,
) -> Law[P]:
    """Find the law of (state, duration), with a time error of at most `tol` in total variation.

    `start` is a point, a measure or a dict of masses, at the given `duration`. Rates are read only
    within the span. They may jump or kink, declared or not, and may have a pole at any break.

    A discretized or truncated space adds an error of its own, with a warning where that exceeds
    `tol`. With `refine=True` the solver adapts the cells, their degree and the atoms instead, until
    the whole error is within `tol`. A tolerance that cannot be met raises a `ToleranceError`.
    """
    if read_refine(refine):
        problem = Problem.read(
            intensity, start, Span.read(span, duration), limits_for_refining(limits)
        )
        return refined_law(problem, read_tolerance(tol))
    problem = Problem.read(intensity, start, Span.read(span, duration), limits)
    solution = solve_to(problem, read_tolerance(tol))
    law = Law(solution)
    if reason := singularity(solution, tol):
        warn(f"the space error exceeds tol={tol:g}: {reason}.")
    else:
        _warn_if_exceeded(law, problem, tol)
    return law


def _warn_if_exceeded(law: Law[P], problem: Problem[P], tol: float) -> None:
    parts = dict(law.error(problem.span.last).parts)
    if problem.start.basis.atomic.all():  # the start's error then comes from an earlier law
        parts["space"] -= problem.start.error
    if parts["time"] + parts["rounding"] > tol:
        warn(f"the error {sum(parts.values()):.2g} exceeds tol={tol:g}; {THIN_STRIPS}.")
    for source, remedy in REMEDIES.items():
        if parts[source] > tol:
            warn(f"the {source} error {parts[source]:.2g} exceeds tol={tol:g}; {remedy}.")
