"""The best feedback control."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Generic, TypeVar, Unpack, final, overload

import numpy as np
from numpy.typing import ArrayLike

from approximations import Limits
from approximations.laws.law import Times, shaped
from approximations.plane.span import Span
from approximations.problem import read_model
from kernels import Intensity
from kernels.intensity.intensity import terms_of, with_terms
from kernels.intensity.scaling import scaled
from statespaces import Points
from statespaces.expressions.tracing.entrywise import entrywise
from statespaces.numerics.arrays import Array, Indices, Sparse, batches
from statespaces.numerics.matrices import apply
from valuation.backward.policies import States
from valuation.backward.reserves import Reserve
from valuation.backward.task import BackwardProblem
from valuation.contracts.contract import Contract
from valuation.contracts.interest import Interest
from valuation.control.bellman import Bellman
from valuation.control.effort import Control

P = TypeVar("P", bound=Hashable)


@final
@dataclass(frozen=True)
class _Policy(Generic[P]):
    """One control's best effort. Past the span, where `uniformize` reads, it stays as it ends."""

    value: Reserve[P]
    control: Control[P]
    index: int
    uses_duration = True

    def outer(self, t: Array, u: Array, points: Points[Hashable]) -> Array:
        t, u = np.broadcast_arrays(np.atleast_1d(t), u)
        gains = np.empty((len(points), len(t)))
        for at, shapes, own in self._gains(t, u, points):
            gains[:, at] = apply(shapes, own)
        return self.control._cost.best(self._within(t), u, gains)

    def elementwise(self, t: Array, u: Array, points: Points[Hashable]) -> Array:
        gains = np.empty(len(t))
        for at, shapes, own in self._gains(t, u, points):
            gains[at] = (shapes[at].toarray() * own.T).sum(axis=1)
        return self.control._cost.best(self._within(t), u, gains)

    def _within(self, t: Array) -> Array:
        span = self.value._frame
        return np.clip(t, span.first, max(span.last - 64 * span.resolution, span.first))

    def _gains(
        self, t: Array, u: Array, points: Points[Hashable]
    ) -> Iterator[tuple[Indices, Sparse, Array]]:
        """Yield places, the matrix from elements to the points, and the gains on the elements."""
        times = self._within(t)
        elapsed = times - self.value._frame.first
        for group, sheet in self.value._sheets_for(elapsed, u, points):
            setup, equation = sheet.setup, sheet.setup.equation
            assert isinstance(equation, Bellman)
            shapes, shape = setup.basis.locate(points).T.tocsr(), (1, setup.basis.size)
            for batch in batches(len(group), equation.discrete.width):
                at, older = group[batch], np.zeros(len(group[batch]), dtype=bool)
                values = sheet.surface.everywhere(shape, elapsed[at], u[at], older)[0]
                entries = sheet.surface.everywhere(shape, elapsed[at], 0 * u[at], older)[0]
                yield at, shapes, equation.gains(self.index, times[at], u[at], values, entries)


@final
class OptimalControl(Generic[P]):
    """The solution of the HJB equation: the least cost as a `value`, and how to reach it."""

    def __init__(
        self, value: Reserve[P], intensity: Intensity[P], controls: Sequence[Control[P]]
    ) -> None:
        self.value, self._uncontrolled = value, intensity
        self._policies = [_Policy(value, own, index) for index, own in enumerate(controls)]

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
        if control not in range(len(self._policies)):
            raise ValueError(
                f"there is no control {control!r}; use 0 to {len(self._policies) - 1}."
            )
        policies = self.value._read(t, state, duration)
        points: Points[Hashable] = policies.points.take(policies.states)
        efforts = self._policies[control].elementwise(policies.times, policies.durations, points)
        return shaped(efforts.reshape(policies.shape))

    @cached_property
    def intensity(self) -> Intensity[P]:
        """The rates under the best efforts, for `solve`, `uniformize` or `simulate`."""
        total, space = self._uncontrolled, self.value.space
        for policy in self._policies:
            jumps = policy.control._intensity(space)
            total += with_terms(jumps, [scaled(term, policy) for term in terms_of(jumps)])
        # The efforts break where the costs do.
        known = [sheet.setup.survey.region.breaks for sheet in self.value._sheets.values()]
        times = [self.value.span[0] + time for breaks in known for time in breaks.times]
        durations = [duration for breaks in known for duration in breaks.durations]
        return total + Intensity(space, [], time_breaks=times, duration_breaks=durations)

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
    terms = terms_of(intensity)
    listed = [control._read(intensity.space, time_span) for control in listed]
    if not time_span.length:
        raise ValueError("the span has the length 0, so there is nothing to control; widen it.")
    added = [control._intensity(intensity.space) for control in listed]
    equation = partial(Bellman, terms, list(zip(listed, map(terms_of, added), strict=True)))
    task = BackwardProblem.read(
        costs, sum(added, intensity), equation, time_span, interest, tol, limits
    )
    return OptimalControl(Reserve(intensity.space, task), intensity, listed)
