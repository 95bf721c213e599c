"""Reserves for every time, state and duration."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from functools import partial
from typing import TYPE_CHECKING, Generic, TypeVar, Unpack, final, overload

import numpy as np
from numpy.typing import ArrayLike

from approximations import Error, Estimate, Limits
from approximations.laws.arguments import Times, named_sets, shaped
from approximations.plane.span import Span
from approximations.problem import read_model
from kernels import Intensity
from kernels.intensity.intensity import terms_of
from statespaces import MeasurableSpace
from statespaces.expressions.tracing.entrywise import entrywise
from statespaces.extras import data_frame
from statespaces.numerics.arrays import Array, floats
from valuation.backward.policies import States
from valuation.backward.problem import BackwardProblem
from valuation.backward.reserve_solver import ReserveSolver
from valuation.backward.thiele import MomentEquation, Thiele
from valuation.contracts.contract import Contract
from valuation.contracts.interest import Interest

if TYPE_CHECKING:
    from pandas import DataFrame

P = TypeVar("P", bound=Hashable)


@final
class Reserve(Generic[P]):
    """V(t; x, u): the expected payments after t, discounted to t. Get one from `reserves`.

    Call it with one policy, or with arrays of times, states and durations that broadcast together.
    """

    def __init__(self, space: MeasurableSpace[P], solver: ReserveSolver[Thiele]) -> None:
        self.space = space
        self._solver = solver

    @property
    def span(self) -> tuple[float, float]:
        """The first and the last time."""
        span = self._solver.problem.span
        return span.first, span.last

    @property
    def error(self) -> Error:
        """A bound that holds for every policy in the span. `estimate` has a tight one for each.

        On cells, or on a space with no grid, it takes in older policies and new points as they
        are asked for, so read it afterwards.
        """
        return self._solver.error

    @overload
    def __call__(
        self, t: float, state: P, *, duration: float = 0.0, before: bool = False
    ) -> float: ...
    @overload
    def __call__(self, t: float, state: P, *, duration: Times, before: bool = False) -> Array: ...
    @overload
    def __call__(
        self, t: Times, state: P, *, duration: float | Times = 0.0, before: bool = False
    ) -> Array: ...
    @overload
    def __call__(
        self,
        t: float | Times,
        state: States[P],
        *,
        duration: float | Times = 0.0,
        before: bool = False,
    ) -> Array: ...
    @entrywise
    def __call__(
        self, t: ArrayLike, state: object, *, duration: ArrayLike = 0.0, before: bool = False
    ) -> float | Array:
        """Return the reserve. With `before=True` it includes what is due at `t` itself."""
        _check_before(before)
        policies = self._solver.read(t, state, duration)
        return shaped(self._solver.values(policies, before=before))

    def estimate(
        self, t: float, state: P, *, duration: float = 0.0, before: bool = False
    ) -> Estimate[float]:
        """Return the reserve of one policy, with an error that holds for that policy alone."""
        _check_before(before)
        policy = self._solver.read(t, state, duration)
        if policy.shape:
            raise ValueError(
                f"an estimate is for one policy, and these have the shape {policy.shape}; ask for "
                "each in turn, or call the reserve and read its error."
            )
        return self._solver.estimate(policy, before=before)

    def to_frame(
        self, times: Times, states: Iterable[P] | None = None, *, duration: float = 0.0
    ) -> DataFrame:
        """Return a row for each time, and a column for each of some states: by default, all."""
        index = np.array(floats(times, "the time"), ndmin=1)
        columns: dict[Hashable, object] = {}
        for name, state in named_sets(self.space, states).items():
            policies = self._solver.read(index, state, duration)
            columns[name] = self._solver.values(policies, before=False)
        return data_frame(columns, index, "time")

    def __repr__(self) -> str:
        first, last = self.span
        return f"<Reserve on {self.space!r} over ({first:g}, {last:g}), +/- {self.error.total:.2g}>"


def _check_before(before: object) -> None:
    if not isinstance(before, bool | np.bool_):
        raise TypeError(f"before={before!r} is not usable; give True or False, one for all.")


def solver_of(reserve: Reserve[P]) -> ReserveSolver[Thiele]:
    """Return what stands behind a reserve, for the library's own use."""
    return reserve._solver


def reserves(
    contract: Contract,
    intensity: Intensity[P],
    *,
    span: tuple[float, float],
    tol: float = 1e-8,
    limits: Limits | None = None,
    refine: bool = False,
    **interest: Unpack[Interest],
) -> Reserve[P]:
    """Solve Thiele's equation for every time in the span, every state and every duration.

    `tol` is relative to the contract's largest amount, or to 1/200 of the largest reserve if that
    is more. Give one of `force_of_interest`, `annual_effective_rate` and `discount_factors`.
    Policies whose last jump was before the span cost a further solve when first asked for, as do
    new points of a space with no grid.

    `tol` governs the error in time. With `refine=True` it holds for the whole error: cells are
    split and atoms added until it does, or a `ToleranceError` says why it cannot. For an amount
    with no limit on an unbounded space, the error holds at the points that were asked for.
    """
    time_span = Span.read(span, 0.0)
    intensity = read_model(intensity, time_span)
    equation = partial(MomentEquation, terms_of(intensity))
    problem = BackwardProblem.read(
        contract, intensity, equation, time_span, interest, tol, limits, refine
    )
    return Reserve(intensity.space, ReserveSolver(problem))
