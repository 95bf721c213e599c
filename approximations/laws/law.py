"""The law of (state, duration), whichever solver made it."""

from __future__ import annotations

import copy
from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Generic, TypeVar, final, overload

import numpy as np
from numpy.typing import ArrayLike

from approximations.error import Error, assuming
from approximations.laws.amounts import Places, trial_places
from approximations.laws.arguments import (
    Sets,
    Times,
    Window,
    function_of_point,
    named_sets,
    read_window,
    shaped,
)
from approximations.laws.expectations import Expectation
from approximations.laws.heavy_tails import mean_size_where_lost
from approximations.laws.observable import ANY_DURATION, ONE, Observable, occupation, transition
from approximations.laws.proof import Proof
from approximations.laws.slices import reset_total
from approximations.laws.solution import SOURCES, Residuals, Solution
from approximations.laws.space_residual import space_residuals
from approximations.plane.breaks import Breaks
from approximations.plane.outlines import breaks_of
from approximations.plane.span import real
from kernels import Kernel
from kernels.library.action import kernel_of
from kernels.library.matrix import approximate_matrix
from statespaces import MeasurableSet, MeasurableSpace, Measure
from statespaces.bases.basis import Basis
from statespaces.expressions.composite import (
    assumptions,
    computed_from,
    escapes_cells,
    read_functions,
)
from statespaces.expressions.expression import Expression
from statespaces.expressions.tracing.entrywise import entrywise
from statespaces.extras import data_frame
from statespaces.notices import warn
from statespaces.numerics.arrays import Array, floats
from statespaces.spaces.space import is_covered

if TYPE_CHECKING:
    from pandas import DataFrame

P = TypeVar("P", bound=Hashable)

# However small the tolerance, a query warns of no smaller error from integrating over cells.
_QUIET_CELL_ERROR = 1e-9


@final
class Law(Generic[P]):
    """The law of the state Z and the duration U at each time of a span.

    Get one from `solve` or `uniformize`, and one with proved bounds from `certify`. Times are
    absolute: one time gives a float, and an array of times an array. A set is anything that
    `space.subset` reads. A window of durations is a pair, which includes its ends, or a `Between`.
    """

    def __init__(self, solution: Solution[P]) -> None:
        self._solution = solution
        self._proof: Proof | None = None

    @property
    def space(self) -> MeasurableSpace[P]:
        """The space of the states."""
        return self._solution.problem.intensity.space

    @property
    def span(self) -> tuple[float, float]:
        """The first and the last time."""
        return self._solution.span.first, self._solution.span.last

    @overload
    def probability(self, t: float, subset: object = ..., *, duration: Window = None) -> float: ...
    @overload
    def probability(self, t: Times, subset: object = ..., *, duration: Window = None) -> Array: ...
    @entrywise
    def probability(
        self, t: ArrayLike, subset: object = ..., *, duration: Window = None
    ) -> float | Array:
        """Return P(Z(t) ∈ subset, U(t) ∈ duration)."""
        solution = self._solution
        states = read_functions(self.space.subset(subset))
        if self._proof is not None:
            plain = partial(
                Law(solution).probability, floats(t, "the time"), states, duration=duration
            )
            return shaped(self._proof.expectations(t, states, ONE, read_window(duration), plain))
        observable = occupation(solution.basis, solution.span, states, ONE, read_window(duration))
        return self._observe(observable, t)

    @overload
    def expect(self, t: float, function: Callable[..., object]) -> float: ...
    @overload
    def expect(self, t: Times, function: Callable[..., object]) -> Array: ...
    def expect(self, t: ArrayLike, function: Callable[..., object]) -> float | Array:
        """Return E[f(Z(t), U(t))]."""
        span = self._solution.span
        span.elapsed(t)  # checks the times
        dated = span.on(np.clip(floats(t, "the time"), span.first, span.last))
        amount = function_of_point(function, dated)
        everywhere = self.space.subset(...)
        if self._proof is not None:
            plain = partial(Law(self._solution).expect, floats(t, "the time"), function)
            return shaped(self._proof.expectations(t, everywhere, amount, ANY_DURATION, plain))
        observable = occupation(self._solution.basis, span, everywhere, amount, ANY_DURATION)
        breaks = breaks_of([observable.amount], dated, Breaks.of())
        if len(dated.dates):  # this warns of a function that may have no mean
            places = trial_places(dated, ANY_DURATION)[0]
            size_where_lost(self, float(dated.dates.max()), amount, (everywhere,), places)
        return self._observe(observable, t, breaks)

    @overload
    def flow(
        self, t: float, source: object, target: object, *, duration: Window = None
    ) -> float: ...
    @overload
    def flow(
        self, t: Times, source: object, target: object, *, duration: Window = None
    ) -> Array: ...
    def flow(
        self, t: ArrayLike, source: object, target: object, *, duration: Window = None
    ) -> float | Array:
        """Return the rate of jumps from one set into another, by the duration before the jump.

        This is the paper's p_{i;jk}(t, dv) over a window. Under `uniformize` it is the flow of the
        approximating process, with γQ in the place of Λ.
        """
        solution = self._solution
        sets = read_functions((self.space.subset(source), self.space.subset(target)))
        observable = transition(solution.discrete, solution.span, sets, ONE, read_window(duration))
        return self._observe(observable, t)

    def marginal(self, t: float) -> Measure[P]:
        """Return the law of Z(t). Its `error` is the total of `error(t)`."""
        solution = self._solution
        elapsed = self._elapsed(t)
        if self._proof is not None:
            return self._measure(t, self._proof.weights(t, with_density=True))
        masses = solution.masses()
        weights = masses.totals(elapsed)
        if weights is None:
            never_reset = masses.atom(solution.atoms[0], elapsed)
            weights = never_reset + reset_total(solution, masses, elapsed)
        return self._measure(t, weights[:, 0])

    def atom(self, t: float) -> Measure[P]:
        """Return the part of the law of Z(t) whose duration has never been reset."""
        solution = self._solution
        elapsed = self._elapsed(t)
        if self._proof is not None:
            return self._measure(t, self._proof.weights(t, with_density=False))
        weights = solution.masses().atom(solution.atoms[0], elapsed)
        return self._measure(t, weights[:, 0])

    @overload
    def density(self, t: float, u: float, subset: object = ...) -> float: ...
    @overload
    def density(self, t: Times, u: float | Times, subset: object = ...) -> Array: ...
    @overload
    def density(self, t: float, u: Times, subset: object = ...) -> Array: ...
    def density(self, t: ArrayLike, u: ArrayLike, subset: object = ...) -> float | Array:
        """Return P(Z(t) ∈ subset, U(t) ∈ du)/du, which with `atom` makes up the law."""
        solution = self._solution
        elapsed = solution.span.elapsed(t)
        elapsed, durations = np.broadcast_arrays(elapsed, floats(u, "the duration"))
        if not (durations >= 0).all():
            raise ValueError(
                f"the duration {durations.min()} is not usable; give one of at least 0."
            )
        in_set = solution.masses(solution.basis.masses(self.space.subset(subset))[None])
        entries = elapsed - durations
        reached = durations < elapsed
        values = np.zeros(elapsed.shape)
        values[reached] = in_set.density(entries[reached], durations[reached])[0]
        return shaped(values)

    def transition(self, t: float) -> Kernel[P, P]:
        """Return P(t0, t): the law of Z(t) from each point, with this solver and start duration."""
        self._elapsed(t)  # checks the time
        push = partial(_pushed, self, t)
        if not self.space.is_finite:
            return kernel_of(self.space, push)
        rows = [push(Measure.dirac(self.space, point)) for point in self.space.basis.nodes]
        return approximate_matrix(self.space, rows)

    def error(self, t: float) -> Error:
        """Bound the total variation between this law of (Z(t), U(t)) and the true one.

        The norm is |μ|(J), so two probabilities are at most 2 apart. The parts are "time", "space",
        "truncation" and "rounding".
        """
        elapsed = float(self._elapsed(t)[0])
        if self._proof is not None:
            return self._proof.error(t)
        parts = {name: self._residuals.law[name].by(elapsed) for name in SOURCES}
        return resting_on(Error(parts, "computed"), model_of(self), self._solution.basis)

    def to_frame(self, times: Times, sets: Sets = None) -> DataFrame:
        """Return a row for each time, with the probability of each set and an "error bound".

        `sets` is a list of sets, or a dict from names to sets: by default, the states.
        """
        index = np.array(floats(times, "the time"), ndmin=1)
        columns: dict[Hashable, object] = {}
        for name, subset in named_sets(self.space, sets).items():
            columns[name] = self.probability(index, subset)
        columns["error bound"] = [self.error(t).total for t in index]
        return data_frame(columns, index, "time")

    def __repr__(self) -> str:
        span = f"({self.span[0]:g}, {self.span[1]:g})"
        certified = "" if self._proof is None else ", certified"
        return f"<Law on {self.space!r} over {span}, {self._solution.method}{certified}>"

    @cached_property
    def _residuals(self) -> Residuals:
        return self._solution.residuals() + space_residuals(self._solution)

    def _elapsed(self, t: float) -> Array:
        return self._solution.span.elapsed([real(t, "the time")])

    def _measure(self, t: float, weights: Array) -> Measure[P]:
        error = partial(_total_error, self, t)  # found only if it is asked for
        measure = Measure(self.space, self._solution.basis, weights, error)
        return computed_from(measure, model_of(self))

    def _observe(
        self, observable: Observable, t: ArrayLike, breaks: Breaks | None = None
    ) -> float | Array:
        """Return an observable's expectation, with a warning if the cells do not resolve it."""
        solution = self._solution
        breaks = breaks or Breaks.of()
        if observable.cell_error is not None:
            errors, _ = Expectation(solution, observable.cell_error, breaks).at(t)
            largest = np.abs(errors).max(initial=0)
            if largest > max(solution.tolerance, _QUIET_CELL_ERROR):
                warn(
                    f"integrating this set or function over cells errs by about {largest:.1g}; "
                    "use finer cells, or sets built from Between."
                )
        values, _ = Expectation(solution, observable, breaks).at(t)
        return shaped(values)


def solution_of(law: Law[P]) -> Solution[P]:
    """Open a law to the rest of the library."""
    if not isinstance(law, Law):
        raise TypeError(f"{law!r} is not a Law; get one from solve or uniformize.")
    return law._solution


def proof_of(law: Law[P]) -> Proof | None:
    return law._proof


def with_proof(law: Law[P], proof: Proof) -> Law[P]:
    """Return a twin of a law that takes its answers and its bounds from a proof."""
    twin = copy.copy(law)
    twin._proof = proof
    return twin


def model_of(law: Law[P]) -> object:
    """Return all that holds the user's functions, from which a bound inherits its assumptions."""
    problem = solution_of(law).problem
    return problem.intensity, problem.start


def residuals_of(law: Law[P]) -> Residuals:
    """Return the solver's residuals together with those of the basis, for every source."""
    return law._residuals


def size_where_lost(
    law: Law[P],
    t: float,
    amount: Expression,
    sets: tuple[MeasurableSet, ...],
    places: Places,
) -> float:
    """Estimate the mean size of a growing amount on the mass that is lost by a time, or give 0."""
    if not amount.reads_point or is_covered(law.space):
        return 0.0
    lost = law.error(t).parts["truncation"]
    return mean_size_where_lost(amount, sets, places, law.marginal(t), lost) if lost else 0.0


def resting_on(error: Error, model: object, basis: Basis[Hashable]) -> Error:
    """Add what a bound takes on trust about the functions of a model, and about its cells."""
    if basis.atomic.all():
        return assuming(error, assumptions(model))
    if escapes_cells(model):
        error = error + Error({"space": np.inf}, error.kind)
    return assuming(error, ["A finer grid shows most of what the cells miss.", *assumptions(model)])


def _total_error(law: Law[P], t: float) -> float:
    return law.error(t).total


def _pushed(law: Law[P], t: float, measure: Measure[P]) -> Measure[P]:
    """Return the law of Z(t) from another start."""
    solution = law._solution.restarted(replace(law._solution.problem, start=measure))
    restarted = Law(solution)
    if law._proof is not None:
        restarted = with_proof(restarted, law._proof.like(solution))
    return restarted.marginal(t)
