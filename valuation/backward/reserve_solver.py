"""The solves behind a reserve, each made when a policy first needs it.

A policy at (t, u) has the *initial duration* u − (t − t₀), where t₀ is the start of the span. That
is negative if it entered within the span, and one value function serves all policies that did.
The others are grouped by their initial duration, up to 1/4, 1, 4, 16, … lengths of the span, with a
value function for each group. A policy's group does not depend on the others that are asked for.

A value function holds for all points of its cells. Where that cannot be had within the tolerance,
the problem becomes local, and each solve waits for the points that are asked for.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from dataclasses import replace
from functools import partial
from typing import Generic, final

import numpy as np
from numpy.typing import ArrayLike

from approximations import Error, Estimate, ToleranceError
from approximations.plane.breaks import Breaks
from statespaces import Points
from statespaces.bases.adaptation import stretched
from statespaces.bases.basis import Basis
from statespaces.bases.growth import with_grids_of
from statespaces.bases.probes import with_edge_atoms
from statespaces.notices import warn
from statespaces.numerics.arrays import Array, Indices, runs, spread_evenly
from statespaces.numerics.matrices import apply
from statespaces.spaces.space import is_covered
from valuation.backward.policies import Policies
from valuation.backward.problem import BackwardProblem
from valuation.backward.refining import WORKING_SHARE
from valuation.backward.survey import OLDER_SHARE
from valuation.backward.thiele import E_co
from valuation.backward.value_function import ValueFunction, value_function
from valuation.backward.windows import (
    has_room_for_a_window,
    laid_around,
    leads_to_atoms,
    localized_if_needed,
    reaching,
    some_nodes,
)
from valuation.tightening import Reference, Solves, tightened

# A local solve is for at least so many of the points that are asked for.
_FEW_POINTS = 8


@final
class ReserveSolver(Generic[E_co]):
    """The `error` holds for every value function so far."""

    def __init__(self, problem: BackwardProblem[E_co]) -> None:
        self.problem = problem
        self.error: Error = problem.error(0, 0, 0)
        # By the longest initial duration of their group.
        self._functions: dict[float, ValueFunction[E_co]] = {}
        self._references: Solves[ReserveSolver[E_co]] = Solves()
        basis = problem.schedule.space.basis
        if basis.size:
            self._solve_for_all_points(basis)
        if not self._functions:
            # Nothing can be solved before a point is named. This is the least that a solve reports.
            sizes = (abs(leg.amount.constant or 0) for leg in problem.schedule.legs)
            tolerance = (
                problem.tol * max(sizes, default=0) * (WORKING_SHARE if problem.refine else 1)
            )
            self.error = problem.error(tolerance / 2, 0, tolerance / 4)

    @property
    def breaks(self) -> list[Breaks]:
        """The breaks that each solve so far has found."""
        return [function.discrete.survey.region.breaks for function in self._functions.values()]

    def read(self, t: ArrayLike, state: object, duration: ArrayLike) -> Policies:
        problem = self.problem
        return Policies.read(problem.schedule.space, problem.span, t, state, duration, problem.tol)

    def values(self, policies: Policies, *, before: bool) -> Array:
        """Return the reserves, in the policies' shape. Just `before`, they include what is due."""
        schedule = self.problem.schedule
        elapsed, u = self._places(policies)
        values = np.zeros(len(u))
        for group, function in self.groups(elapsed, u, policies.points, follow_orbits=True):
            states = policies.states[group]
            values[group] = function.at(policies.points, states, elapsed[group], u[group])
        values /= schedule.discount(elapsed)
        if before:
            values += schedule.at_instants(policies.times, u, policies.point_of_each())
        return values.reshape(policies.shape)

    def estimate(self, policy: Policies, *, before: bool) -> Estimate[float]:
        """Return the reserve of one policy, with a tight bound that holds for it alone."""
        value = float(self.values(policy, before=before))
        if not self.problem.span.length:
            return Estimate(value, self.error)
        function = self._function_of(policy)
        origin = self.problem.origin(function.discrete.all_jumps.discrete)
        reference = partial(self._compare, policy, before, value, function.discrete.basis)
        tolerance = function.error.total / function.unit
        return Estimate(value, tightened(function.error, origin, tolerance, reference))

    def groups(
        self, elapsed: Array, u: Array, points: Points[Hashable], *, follow_orbits: bool = False
    ) -> Iterator[tuple[Indices, ValueFunction[E_co]]]:
        """Yield the places of each group, with a value function that holds them and the points.

        Only with `follow_orbits` does its error hold at the few points that a map leads to a rim.
        """
        length = self.problem.span.length
        if not length or not len(u):
            return
        of_new_policies = self._function(0.0, 0.0, points)
        initial = u - elapsed
        # A value that is the limit from longer durations needs some room for those.
        from_above = of_new_policies.discrete.survey.older(elapsed, u)
        room = OLDER_SHARE * length
        needed = initial + room * from_above

        # The level k ≥ 0 holds the initial durations up to 4^k quarters of the span.
        quarters = np.maximum(4 * (initial + room) / length, 1)
        levels = np.ceil(np.log2(quarters) / 2).astype(np.intp)
        levels[(initial <= self.problem.schedule.slack) & ~from_above] = -1
        for group in runs(levels):
            level = levels[group[0]]
            duration = 0.0 if level < 0 else length / 4 * 4.0**level
            longest = 0.0 if level < 0 else needed[group].max()
            function = self._function(duration, longest, points)
            while follow_orbits and (suspects := function.suspects(points)):
                function = self._solve(duration, longest, function.wanted.with_atoms(suspects))
            yield group, function

    def _places(self, policies: Policies) -> tuple[Array, Array]:
        """Return the elapsed times, and the durations as they are meant."""
        schedule = self.problem.schedule
        u = policies.durations
        for mark in set(schedule.duration_breaks):
            u = np.where(np.abs(u - mark) <= schedule.slack, mark, u)  # 40.3 − 40 means 0.3
        return schedule.span.elapsed(policies.times), u

    def _function_of(self, policy: Policies) -> ValueFunction[E_co]:
        _, function = next(self.groups(*self._places(policy), policy.points, follow_orbits=True))
        return function

    def _compare(
        self, policy: Policies, before: bool, value: float, basis: Basis[Hashable], tol: float
    ) -> Reference:
        """Set the `value` of a policy, from a solve on some basis, against that to a tolerance."""
        problem = self.problem.for_reference(tol, basis)
        finer = self._references.get(tol, lambda _: ReserveSolver(problem))
        distance = abs(value - float(finer.values(policy, before=before)))
        function = finer._function_of(policy)
        is_reached = finer._stretched(function.wanted, policy.points) is function.wanted
        bound = function.error.total if is_reached else np.inf
        return Reference(distance, bound, function.discrete.was_costly)

    def _solve_for_all_points(self, basis: Basis[Hashable]) -> None:
        """Solve for new policies, unless the problem is local or turns out to be."""
        self.problem = problem = localized_if_needed(self.problem, basis)
        if problem.is_local:
            return
        try:
            self._function(0.0, 0.0, Points([]))
        except ToleranceError:
            if not (has_room_for_a_window(problem, basis) or leads_to_atoms(problem, basis)):
                raise
            self.problem = replace(problem, is_local=True)

    def _function(
        self, duration: float, needed: float, points: Points[Hashable]
    ) -> ValueFunction[E_co]:
        """Return a group's value function. Solve if it lacks a point or a `needed` duration."""
        function = self._functions.get(duration)
        if function is None:
            function = self._solve(duration, needed, self._first_basis(points))
        if (farther := self._stretched(function.wanted, points)) is not function.wanted:
            try:
                function = self._solve(duration, needed, farther)
            except ValueError as error:
                warn(f"a reserve far beyond the cells is taken to be its limit, since {error}")
        # A solve may lay new edges, on which further points then lie.
        while (wanted := self._wanted(function, points)) is not function.wanted:
            function = self._solve(duration, needed, wanted)
        if function.duration < needed:
            function = self._solve(duration, needed, wanted)
        return function

    def _first_basis(self, points: Points[Hashable]) -> Basis[Hashable]:
        """Begin on the cells that new policies have needed."""
        basis = self.problem.schedule.space.basis
        of_new_policies = self._functions.get(0.0)
        if of_new_policies is not None:
            basis = with_grids_of(basis, of_new_policies.wanted)
        elif not basis.size:
            self.problem = localized_if_needed(self.problem, basis.with_atoms(points))
        if self.problem.is_local:
            return self._with_some_of(basis, points, is_laid=of_new_policies is not None)
        if of_new_policies is None:
            basis = reaching(self.problem, basis, some_nodes(basis))
        return _holding(self.problem.fitted(basis), points)

    def _wanted(self, function: ValueFunction[E_co], points: Points[Hashable]) -> Basis[Hashable]:
        strangers = function.strangers(points)
        if len(strangers):
            return self._with_some_of(function.wanted, strangers, is_laid=True)
        return _holding(function.wanted, points)

    def _stretched(self, basis: Basis[Hashable], points: Points[Hashable]) -> Basis[Hashable]:
        has_unbounded_cells = not (self.problem.is_local or is_covered(self.problem.schedule.space))
        return stretched(basis, points) if has_unbounded_cells and len(points) else basis

    def _with_some_of(
        self, basis: Basis[Hashable], points: Points[Hashable], *, is_laid: bool
    ) -> Basis[Hashable]:
        """Add atoms at some points, in the hope that their window will do for the others."""
        count = max(_FEW_POINTS, int(basis.atomic.sum()))
        chosen = points.take(spread_evenly(len(points), count))
        wanted = basis.with_atoms(chosen)
        if not is_laid or _outside(basis, chosen):
            atoms = wanted.nodes.take(np.flatnonzero(wanted.atomic))
            wanted = laid_around(self.problem, wanted, atoms)
        return self.problem.fitted(wanted)

    def _solve(
        self, duration: float, needed: float, wanted: Basis[Hashable]
    ) -> ValueFunction[E_co]:
        problem = self.problem
        # All groups share the unit of the first, so that they aim at the same error.
        shares_unit = duration and not problem.is_local
        unit = self._functions[0.0].discrete.survey.largest if shares_unit else 0.0
        try:
            function = value_function(problem, wanted, duration, unit)
        except (ValueError, LookupError):  # the model may end with the oldest policy asked for
            if not duration or needed >= duration:
                raise
            function = value_function(problem, wanted, needed, unit)
        self._count_error(function)
        self._functions[duration] = function
        return function

    def _count_error(self, function: ValueFunction[E_co]) -> None:
        # An error like the one that is known already needs no new warning.
        if function.error.total > 2 * self.error.total:
            self.problem.warn_if_beyond_tolerance(function.error, function.unit)
        known = self.error.parts
        parts = {name: max(known[name], part) for name, part in function.error.parts.items()}
        self.error = self.problem.error(**parts)


def _holding(basis: Basis[Hashable], points: Points[Hashable]) -> Basis[Hashable]:
    """Add atoms at the points that no cell stands for: those outside the cells, or on an edge."""
    if not len(points):
        return basis
    basis = basis.with_atoms(_outside(basis, points))
    with_edges = with_edge_atoms(basis)
    if with_edges is basis:
        return basis
    is_edge_atom = apply(basis.transfer(with_edges), np.ones(basis.size)) == 0
    on_edges = np.flatnonzero(abs(with_edges.locate(points)).T @ is_edge_atom.astype(float))
    return basis.join(basis.with_atoms(list(points.take(on_edges))).meet(with_edges))


def _outside(basis: Basis[Hashable], points: Points[Hashable]) -> list[Hashable]:
    masses: Array = np.ravel(basis.locate(points).sum(axis=0))  # 1 within the basis, and 0 outside
    return list(points.take(np.flatnonzero(masses < 0.5)))
