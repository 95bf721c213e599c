"""The law of (state, duration), whichever solver made it."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Generic, TypeAlias, TypeVar, final, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from approximations.error import Accrual, Error, assuming
from approximations.laws.expectations import Expectation
from approximations.laws.observable import ANY_DURATION, ONE, Observable, occupation, transition
from approximations.laws.residual import space_residuals
from approximations.laws.slices import spread_at
from approximations.laws.solution import Residuals, Solution
from approximations.plane.breaks import Breaks
from approximations.plane.outlines import breaks_of
from approximations.plane.span import Span, real
from kernels import Kernel
from kernels.library.action import kernel_of
from kernels.library.matrix import approximate_matrix
from statespaces import Between, MeasurableSpace, Measure
from statespaces.bases.basis import Basis
from statespaces.expressions.composite import (
    assumptions,
    computed_from,
    escapes_cells,
    read_functions,
)
from statespaces.expressions.expression import Expression
from statespaces.expressions.signatures import parameter_counts, warn_of_optional_duration
from statespaces.expressions.tracing.entrywise import entrywise
from statespaces.extras import data_frame
from statespaces.numerics.arrays import Array, floats
from statespaces.spaces.space import has_point

if TYPE_CHECKING:
    from pandas import DataFrame

P = TypeVar("P", bound=Hashable)

Times: TypeAlias = Sequence[float] | NDArray[np.floating] | NDArray[np.integer]
Window: TypeAlias = tuple[float, float] | Between | None
Sets: TypeAlias = Iterable[object] | None

SOURCES = ("time", "space", "truncation", "rounding")


@final
class Law(Generic[P]):
    """The law of the state Z and the duration U at each time of a span.

    Get one from `solve` or `uniformize`. Times are absolute: one time gives a float, and an array
    of times an array. A set is anything that `space.subset` reads. A window of durations is a pair,
    which includes its ends, or a `Between`.
    """

    def __init__(self, solution: Solution[P]) -> None:
        self._solution = solution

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
        basis, span = self._solution.basis, self._solution.span
        return self._at(
            t,
            occupation(
                basis, span, read_functions(self.space.subset(subset)), ONE, read_window(duration)
            ),
        )

    @overload
    def expect(self, t: float, function: Callable[..., object]) -> float: ...
    @overload
    def expect(self, t: Times, function: Callable[..., object]) -> Array: ...
    def expect(self, t: ArrayLike, function: Callable[..., object]) -> float | Array:
        """Return E[f(Z(t), U(t))]."""
        basis, span = self._solution.basis, self._solution.span
        span.elapsed(t)
        dated = span.on(np.clip(floats(t, "the time"), span.first, span.last))
        amount = function_of_point(function, dated)
        observable = occupation(basis, span, self.space.subset(...), amount, ANY_DURATION)
        return self._at(
            t, observable, breaks_of([observable.amount], dated, Breaks.declared(span, (), ()))
        )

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
        sets = read_functions((self.space.subset(source), self.space.subset(target)))
        discrete, span = self._solution.discrete, self._solution.span
        return self._at(t, transition(discrete, span, sets, ONE, read_window(duration)))

    def marginal(self, t: float) -> Measure[P]:
        """Return the law of Z(t). Its `error` is the total of `error(t)`."""
        field = self._solution.field(False, None)
        elapsed = self._elapsed(t)
        weights = field.totals(elapsed)
        if weights is None:
            weights = spread_at(self._solution, field, elapsed) + field.atom(elapsed)
        return self._measure(t, weights)

    def atom(self, t: float) -> Measure[P]:
        """Return the part of the law of Z(t) whose duration has never been reset."""
        weights = self._solution.field(False, None).atom(self._elapsed(t))
        return self._measure(t, weights)

    def _measure(self, t: float, weights: Array) -> Measure[P]:
        error = partial(_total_error, self, t)
        return computed_from(
            Measure(self.space, self._solution.basis, weights[:, 0], error), self._model
        )

    @overload
    def density(self, t: float, u: float, subset: object = ...) -> float: ...
    @overload
    def density(self, t: Times, u: float | Times, subset: object = ...) -> Array: ...
    @overload
    def density(self, t: float, u: Times, subset: object = ...) -> Array: ...
    def density(self, t: ArrayLike, u: ArrayLike, subset: object = ...) -> float | Array:
        """Return P(Z(t) ∈ subset, U(t) ∈ du)/du, which with `atom` makes up the law."""
        solution = self._solution
        elapsed, durations = np.broadcast_arrays(
            solution.span.elapsed(t), floats(u, "the duration")
        )
        if not (durations >= 0).all():
            raise ValueError(
                f"the duration {durations.min()} is not usable; give one of at least 0."
            )
        field = solution.field(False, solution.basis.masses(self.space.subset(subset))[None])
        reached, values = durations < elapsed, np.zeros(elapsed.shape)
        values[reached] = field.density((elapsed - durations)[reached], durations[reached])[0]
        return shaped(values)

    def transition(self, t: float) -> Kernel[P, P]:
        """Return P(t0, t): the law of Z(t) from each point, with this solver and start duration."""
        self._elapsed(t)
        push = partial(_pushed, self._solution, t)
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
        parts = {name: self._residuals.law[name].by(elapsed) for name in SOURCES}
        return resting_on(Error(parts, "computed"), self._model, self._solution.basis)

    def to_frame(self, times: Times, sets: Sets = None) -> DataFrame:
        """Return a row for each time, with the probability of each set and an "error bound".

        `sets` is a list of sets, or a dict from names to sets: by default, the states.
        """
        index = np.array(floats(times, "the time"), ndmin=1)
        named = named_sets(self.space, sets)
        columns: dict[Hashable, object] = {
            name: self.probability(index, own) for name, own in named.items()
        }
        columns["error bound"] = [self.error(t).total for t in index]
        return data_frame(columns, index, "time")

    def __repr__(self) -> str:
        span = f"({self.span[0]:g}, {self.span[1]:g})"
        return f"<Law on {self.space!r} over {span}, {self._solution.method}>"

    @cached_property
    def _residuals(self) -> Residuals:
        time, space = self._solution.residuals(), space_residuals(self._solution)

        def added(one: dict[str, Accrual], other: dict[str, Accrual]) -> dict[str, Accrual]:
            return {s: one.get(s, Accrual()) + other.get(s, Accrual()) for s in SOURCES}

        return Residuals(added(time.law, space.law), added(time.flows, space.flows))

    @property
    def _model(self) -> object:  # ALIAS
        return model_of(self)

    def _elapsed(self, t: float) -> Array:
        return self._solution.span.elapsed([real(t, "the time")])

    def _at(
        self, t: ArrayLike, observable: Observable, breaks: Breaks | None = None
    ) -> float | Array:
        solution = self._solution
        breaks = breaks or Breaks.declared(solution.span, (), ())
        if observable.slack is not None:
            doubt = np.abs(Expectation(solution, observable.slack, breaks).at(t)[0]).max(initial=0)
            if doubt > max(solution.tolerance, 1e-9):
                message = (
                    f"integrating this set or function over cells errs by about {doubt:.1g}; "
                    "use finer cells, or sets built from Between."
                )
                warnings.warn(message, stacklevel=3)
        return shaped(Expectation(solution, observable, breaks).at(t)[0])


def shaped(values: Array) -> float | Array:
    return values if values.ndim else float(values)


def named_sets(space: MeasurableSpace[P], sets: Sets) -> dict[Hashable, object]:
    """Name the columns of a table, or the lines of a plot."""
    if sets is None and not space.is_finite:
        raise ValueError(
            f"{space!r} has no list of states; name those to show, in a list or a dict."
        )
    if isinstance(sets, Mapping):
        return dict(sets)
    listed = space.basis.nodes if sets is None else [sets] if has_point(space, sets) else sets
    return {own if has_point(space, own) else repr(own): own for own in listed}


def solution_of(law: Law[P]) -> Solution[P]:
    """Open a law to the rest of the library."""
    if not isinstance(law, Law):
        raise TypeError(f"{law!r} is not a Law; get one from solve or uniformize.")
    return law._solution


def model_of(law: Law[P]) -> object:
    """Return all that holds the user's functions, from which a bound inherits its assumptions."""
    problem = solution_of(law).problem
    return problem.intensity, problem.start


def residuals_of(law: Law[P]) -> Residuals:
    return law._residuals


def function_of_point(function: Callable[..., object], span: Span) -> Expression:
    """Read f(x, u), for the dates of a frame."""
    if not callable(function) or 2 not in parameter_counts(function):
        raise TypeError(f"{function!r} cannot be called as f(x, u); give a function that can.")
    warn_of_optional_duration(function, "the function", "x")
    return Expression(function, "the function", "pu", checked="amounts").read(span.domain)


def resting_on(error: Error, model: object, basis: Basis[Hashable]) -> Error:
    """Add what a bound takes on trust about the functions of a model, and about its cells."""
    if basis.atomic.all():
        return assuming(error, assumptions(model))
    if escapes_cells(model):
        error = error + Error({"space": np.inf}, error.kind)
    return assuming(error, ["A finer grid shows most of what the cells miss.", *assumptions(model)])


def read_window(duration: Window) -> Between:
    if duration is None or isinstance(duration, Between):
        return duration or ANY_DURATION
    if np.shape(duration) != (2,):
        raise TypeError(f"duration={duration!r} is not a window; give (shortest, longest).")
    shortest, longest = floats(duration, "the duration").tolist()
    if not 0 <= shortest <= longest:
        raise ValueError(f"duration={duration!r} is reversed or negative; give 0 <= low <= high.")
    return Between(shortest, longest)


def _total_error(law: Law[P], t: float) -> float:
    return law.error(t).total


def _pushed(solution: Solution[P], t: float, measure: Measure[P]) -> Measure[P]:
    return Law(solution.restarted(replace(solution.problem, start=measure))).marginal(t)
