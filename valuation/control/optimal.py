"""The best feedback control."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Generic, TypeVar, Unpack, final, overload

from numpy.typing import ArrayLike

from approximations import Limits
from approximations.laws.arguments import Times, shaped
from approximations.plane.span import Span
from approximations.problem import read_model
from kernels import Intensity
from kernels.intensity.intensity import terms_of, with_terms
from statespaces.expressions.tracing.entrywise import entrywise
from statespaces.numerics.arrays import Array
from valuation.backward.policies import States
from valuation.backward.problem import BackwardProblem
from valuation.backward.reserve_solver import ReserveSolver
from valuation.backward.reserves import Reserve
from valuation.contracts.contract import Contract
from valuation.contracts.interest import Interest
from valuation.control.bellman import Bellman
from valuation.control.effort import Control, Effort
from valuation.control.feedback import Feedback

P = TypeVar("P", bound=Hashable)


@final
class OptimalControl(Generic[P]):
    """The solution of the HJB equation: the least cost as a `value`, and how to reach it."""

    def __init__(
        self, solver: ReserveSolver[Bellman], intensity: Intensity[P], efforts: Sequence[Effort[P]]
    ) -> None:
        self.value = Reserve(intensity.space, solver)
        self._solver = solver
        self._uncontrolled = intensity
        self._efforts = efforts
        self._feedbacks = [Feedback(solver, effort.cost, k) for k, effort in enumerate(efforts)]

    @overload
    def effort(self, t: float, state: P, *, duration: float = 0.0, control: int = 0) -> float: ...
    @overload
    def effort(self, t: float, state: P, *, duration: Times, control: int = 0) -> Array: ...
    @overload
    def effort(
        self, t: Times, state: P, *, duration: float | Times = 0.0, control: int = 0
    ) -> Array: ...
    @overload
    def effort(
        self, t: float | Times, state: States[P], *, duration: float | Times = 0.0, control: int = 0
    ) -> Array: ...
    @entrywise
    def effort(
        self, t: ArrayLike, state: object, *, duration: ArrayLike = 0.0, control: int = 0
    ) -> float | Array:
        """Return the best level of the control with this number, for one policy or for arrays."""
        count = len(self._efforts)
        if control not in range(count):
            raise ValueError(f"there is no control {control!r}; use 0 to {count - 1}.")
        policies = self._solver.read(t, state, duration)
        feedback = self._feedbacks[control]
        levels = feedback.elementwise(policies.times, policies.durations, policies.point_of_each())
        return shaped(levels.reshape(policies.shape))

    @cached_property
    def intensity(self) -> Intensity[P]:
        """The rates under the best efforts, for `solve`, `uniformize` or `simulate`."""
        total = self._uncontrolled
        for effort, feedback in zip(self._efforts, self._feedbacks, strict=True):
            terms = [term.scaled(feedback) for term in terms_of(effort.jumps)]
            total += with_terms(effort.jumps, terms)
        # The efforts break where the costs do.
        first, _ = self.value.span
        times = [first + time for breaks in self._solver.breaks for time in breaks.times]
        durations = [duration for breaks in self._solver.breaks for duration in breaks.durations]
        return total + Intensity(self.value.space, [], time_breaks=times, duration_breaks=durations)

    def __repr__(self) -> str:
        return f"<OptimalControl with the value {self.value!r}>"


def optimal_control(
    costs: Contract,
    intensity: Intensity[P],
    controls: Control[P] | Sequence[Control[P]],
    *,
    span: tuple[float, float],
    tol: float = 1e-6,
    limits: Limits | None = None,
    refine: bool = False,
    **interest: Unpack[Interest],
) -> OptimalControl[P]:
    """Minimize the expected discounted `costs`, plus those of the efforts, by the HJB equation.

    An `Annuity` is a running cost, and an `Endowment` at the horizon a terminal cost. The efforts
    may depend on the time, the state and the duration. The other arguments are as for `reserves`.
    """
    listed = [controls] if isinstance(controls, Control) else list(controls)
    if not listed or not all(isinstance(control, Control) for control in listed):
        raise TypeError(f"the controls are {controls!r}; give a Control, or a list of them.")
    time_span = Span.read(span, 0.0)
    intensity = read_model(intensity, time_span)
    efforts = [Effort.read(control, intensity.space, time_span) for control in listed]
    if not time_span.length:
        raise ValueError("the span has the length 0, so there is nothing to control; widen it.")
    equation = partial(Bellman, terms_of(intensity), efforts)
    all_jumps = sum((effort.jumps for effort in efforts), intensity)
    problem = BackwardProblem.read(
        costs, all_jumps, equation, time_span, interest, tol, limits, refine
    )
    problem = replace(problem, costs=[effort.cost for effort in efforts])
    return OptimalControl(ReserveSolver(problem), intensity, efforts)
