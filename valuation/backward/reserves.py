"""Reserves for every time, state and duration."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator
from functools import partial
from typing import TYPE_CHECKING, Generic, TypeVar, Unpack, final, overload

import numpy as np
from numpy.typing import ArrayLike

from approximations import Error, Limits
from approximations.laws.law import Times, named_sets, shaped
from approximations.plane.span import Span
from approximations.problem import read_model
from kernels import Intensity
from kernels.intensity.intensity import terms_of
from statespaces import MeasurableSpace, Points
from statespaces.bases.basis import Basis
from statespaces.bases.probes import with_edge_atoms
from statespaces.expressions.tracing.entrywise import entrywise
from statespaces.extras import data_frame
from statespaces.numerics.arrays import Array, Indices, floats, runs
from statespaces.numerics.matrices import apply
from valuation.backward.policies import Policies, States
from valuation.backward.sheet import ValueFunction
from valuation.backward.survey import OLDER_SHARE
from valuation.backward.task import BackwardProblem
from valuation.backward.thiele import Thiele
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

    def __init__(self, space: MeasurableSpace[P], task: BackwardProblem) -> None:
        self.space, self._task, self._frame = space, task, task.schedule.span
        self._sheets: dict[float, ValueFunction] = {}
        self._error = task.error(0, 0, 0)
        if self.space.basis.size:
            self._sheet(0.0, 0.0, Points([]))
        else:  # nothing can be solved before a point is named
            sizes = (abs(payment._amount.constant or 0) for payment in task.schedule.contract)
            promise = task.tol * max(sizes, default=0)
            self._error = task.error(promise / 2, 0, promise / 4)

    @property
    def span(self) -> tuple[float, float]:
        """The first and the last time."""
        return self._frame.first, self._frame.last

    @property
    def error(self) -> Error:
        """A bound that holds for every policy in the span.

        On cells, or on a space with no grid, it takes in older policies and new points as they
        are asked for, so read it afterwards.
        """
        return self._error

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
        if not isinstance(before, bool | np.bool_):
            raise TypeError(f"before={before!r} is not usable; give True or False, one for all.")
        return shaped(self._values(t, state, duration, before))

    def to_frame(
        self, times: Times, states: Iterable[P] | None = None, *, duration: float = 0.0
    ) -> DataFrame:
        """Return a row for each time, and a column for each of some states: by default, all."""
        index = np.array(floats(times, "the time"), ndmin=1)
        columns: dict[Hashable, object] = {
            name: self._values(index, state, duration, False)
            for name, state in named_sets(self.space, states).items()
        }
        return data_frame(columns, index, "time")

    def __repr__(self) -> str:
        first, last = self.span
        return f"<Reserve on {self.space!r} over ({first:g}, {last:g}), +/- {self.error.total:.2g}>"

    def _values(self, t: ArrayLike, state: object, duration: ArrayLike, before: bool) -> Array:
        policies, schedule = self._read(t, state, duration), self._task.schedule
        elapsed, u = self._frame.elapsed(policies.times), policies.durations
        for mark in {mark for payment in schedule.contract for mark in payment._duration_breaks}:
            u = np.where(np.abs(u - mark) <= schedule.slack, mark, u)  # 40.3 − 40 means 0.3
        values = np.zeros(len(u))
        for at, sheet in self._sheets_for(elapsed, u, policies.points):
            values[at] = sheet.at(policies.points, policies.states[at], elapsed[at], u[at])
        values /= schedule.discount(elapsed)
        if before:
            values += schedule.at_instants(policies.times, u, policies.points.take(policies.states))
        return values.reshape(policies.shape)

    def _read(self, t: ArrayLike, state: object, duration: ArrayLike) -> Policies:
        return Policies.read(self.space, self._frame, t, state, duration, self._task.tol)

    def _sheets_for(
        self, elapsed: Array, u: Array, points: Points[Hashable]
    ) -> Iterator[tuple[Indices, ValueFunction]]:
        """Group policies by how long before the span they entered, with the sheet for each group.

        A policy's sheet does not depend on the others, so neither does its value.
        """
        if not self._frame.length or not len(u):
            return
        earlier, base = u - elapsed, self._sheet(0.0, 0.0, points)
        older, margin = base.setup.survey.older(elapsed, u), OLDER_SHARE * self._frame.length
        own, needed = (earlier <= self._task.schedule.slack) & ~older, earlier + margin * older
        quarters = np.maximum(4 * (earlier + margin) / self._frame.length, 1)
        levels = np.ceil(np.log2(quarters) / 2).astype(np.intp)
        for at in runs(np.where(own, -1, levels)):
            duration = self._frame.length / 4 * 4.0 ** levels[at[0]]
            yield at, base if own[at[0]] else self._sheet(duration, needed[at].max(), points)

    def _sheet(self, duration: float, needed: float, points: Points[Hashable]) -> ValueFunction:
        task, known = self._task, self._sheets.get(duration)
        wanted: Basis[Hashable] = task.fitted(self.space.basis) if known is None else known.wanted
        wanted = _holding(wanted, points)
        if known is not None and wanted is known.wanted and known.duration >= needed:
            return known
        unit = self._sheets[0.0].setup.survey.largest if duration else 0.0
        try:
            sheet = ValueFunction(task, wanted, duration, unit)
        except (ValueError, LookupError):  # the model may end with the oldest policy asked for
            if not duration:
                raise
            sheet = ValueFunction(task, wanted, needed, unit)
        if sheet.error.total > 2 * self._error.total:
            task.warn(sheet.error, sheet.unit, stacklevel=6 if self._sheets or len(points) else 5)
        parts = (max(self._error.parts[name], size) for name, size in sheet.error.parts.items())
        self._sheets[duration], self._error = sheet, task.error(*parts)
        return sheet


def _holding(basis: Basis[Hashable], points: Points[Hashable]) -> Basis[Hashable]:
    """Add atoms at the points that no cell stands for: those outside the cells, or on an edge."""
    if not len(points):
        return basis
    outside = np.flatnonzero(np.ravel(basis.locate(points).sum(axis=0)) < 0.5)
    basis = basis.with_atoms(list(points.take(outside)))
    edged = with_edge_atoms(basis)
    if edged is basis:
        return basis
    new = apply(basis.transfer(edged), np.ones(basis.size)) == 0
    on_edge = np.flatnonzero(abs(edged.locate(points)).T @ new.astype(float))
    return basis.join(basis.with_atoms(list(points.take(on_edge))).meet(edged))


def reserves(
    contract: Contract,
    intensity: Intensity[P],
    *,
    span: tuple[float, float],
    tol: float = 1e-8,
    limits: Limits | None = None,
    **interest: Unpack[Interest],
) -> Reserve[P]:
    """Solve Thiele's equation for every time in the span, every state and every duration.

    `tol` is relative to the contract's largest amount. Give one of `force_of_interest`,
    `annual_effective_rate` and `discount_factors`. Policies whose last jump was before the span
    cost a further solve when first asked for, as do new points of a space with no grid.
    """
    time_span = Span.read(span, 0.0)
    intensity = read_model(intensity, time_span)
    equation = partial(Thiele, terms_of(intensity))
    return Reserve(
        intensity.space,
        BackwardProblem.read(contract, intensity, equation, time_span, interest, tol, limits),
    )
