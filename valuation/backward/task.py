"""Setting up the backward equation on a basis, and solving it."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar, final

import numpy as np

from approximations import Error, Limits
from approximations.plane.span import Span
from approximations.solvers.backward.audit import Finer
from approximations.solvers.backward.march import Allowance, March, Stage
from approximations.tolerance import REMEDIES, THIN_STRIPS, read_tolerance
from kernels import Intensity
from kernels.intensity.discrete import DiscreteIntensity
from kernels.intensity.intensity import terms_of
from kernels.intensity.reachable import fitted_basis, reachable_basis
from kernels.intensity.term import Term
from statespaces.bases.basis import Basis
from statespaces.bases.probes import probes_of
from statespaces.numerics.arrays import Array
from statespaces.numerics.matrices import transpose
from valuation.backward.payouts import Payouts
from valuation.backward.schedule import Schedule
from valuation.backward.survey import Declared, Survey
from valuation.backward.thiele import Thiele
from valuation.contracts.amounts import cuts_of_amount
from valuation.contracts.contract import (
    Contract,
    check,
    read_contract,
    value_error,
    warn_if_cut_short,
)
from valuation.contracts.interest import Discount, Interest
from valuation.contracts.payments import sets_of

P = TypeVar("P", bound=Hashable)

_FIRST_JUMPS = 16
# The chance of leaving the basis is computed no more closely than this.
LEAST_CHANCE = 1e-11
_MOST_INSTALMENTS = 200
# A smaller defect of a kernel is rounding, which the audit counts.
_LEAST_DEFECT = 1e-14
_PROBE_MARGINS = (1e-5, 1e-2)


@final
@dataclass(frozen=True)
class BackwardProblem:
    """`terms` are all the jumps that the `equation` reads, with `breaks` in time and duration."""

    terms: Sequence[Term]
    breaks: Declared
    schedule: Schedule
    equation: Callable[[Payouts], Thiele]
    tol: float
    limits: Limits

    @staticmethod
    def read(
        contract: Contract,
        intensity: Intensity[P],
        equation: Callable[[Payouts], Thiele],
        span: Span,
        interest: Interest,
        tol: float,
        limits: Limits | None,
    ) -> BackwardProblem:
        check(contract, intensity)
        contract = read_contract(contract, intensity.space, span)
        schedule = Schedule(contract, intensity.space, span, Discount(interest, span))
        warn_if_cut_short(contract, span, stacklevel=4)
        breaks = intensity.time_breaks, intensity.duration_breaks
        return BackwardProblem(
            terms_of(intensity), breaks, schedule, equation, read_tolerance(tol), limits or Limits()
        )

    def fitted(self, basis: Basis[Hashable]) -> Basis[Hashable]:
        """Return a basis that holds this one, on which values may jump where payments do."""
        space = self.schedule.space
        sets = [subset for payment in self.schedule.contract for subset in sets_of(payment, space)]
        own = fitted_basis(self.terms, space.basis.join(basis).fitted_to(*sets))
        if own.atomic.all():
            return own
        return own.fitted_to(
            *(cut for x in self.schedule.contract for cut in cuts_of_amount(x, space, own))
        )

    def setups(self, basis: Basis[Hashable], duration: float) -> Iterator[DiscreteProblem]:
        """Yield the equation with the atoms of ever more jumps, while those could matter."""
        time_span, terms, jumps = self.schedule.span, self.terms, 1
        while True:
            span = (time_span.first, time_span.last)
            closed, growing = reachable_basis(terms, basis, span, jumps, self.limits.atoms)
            setup = DiscreteProblem(self, closed, replace(time_span, duration=duration))
            growing = growing and setup.equation.loses
            if jumps > 1 or not growing:
                yield setup
            if not growing:
                return
            jumps = max(2 * jumps, _FIRST_JUMPS)

    def error(self, time: float, space: float, truncation: float) -> Error:
        parts = {"time": float(time), "space": float(space), "truncation": float(truncation)}
        return value_error(
            parts, self.schedule.contract, self.schedule.space, [self.terms, self.schedule.discount]
        )

    def warn(self, error: Error, largest: float, stacklevel: int) -> None:
        for source, remedy in {"time": THIN_STRIPS, **REMEDIES}.items():
            if error.parts[source] > self.tol * largest * (10 if source == "time" else 1):
                warnings.warn(
                    f"the {source} error {error.parts[source]:.2g} exceeds tol={self.tol:g} of "
                    f"the size {largest:.3g}; {remedy}.",
                    stacklevel=stacklevel,
                )


@final
class DiscreteProblem:
    """A task on one basis, for the durations up to that of a frame."""

    def __init__(self, task: BackwardProblem, basis: Basis[Hashable], span: Span) -> None:
        self.task, self.basis, self.span = task, basis, span
        self.equation = task.equation(Payouts(task.schedule, basis, doubtful=False))

    @cached_property
    def survey(self) -> Survey:
        task = self.task
        discrete = DiscreteIntensity(task.terms, self.basis)
        return Survey.of(task.breaks, discrete, self.equation, self.span, task.tol)

    @property
    def _tied_schedule(self) -> Schedule:
        ties = self.survey.ties
        return replace(self.task.schedule, ties=self.span.first + ties.exact, reach=ties.reach)

    def finer(self) -> Finer | None:
        """Return the equation on a finer basis, with atoms where no node is near."""
        fine = self.basis.refined()
        if fine is self.basis:
            is_exact = self.equation.discrete.largest_defect < _LEAST_DEFECT
            return None if is_exact else self._finer_on(fine)
        for margin in _PROBE_MARGINS:
            # A density from so near an edge can lose its digits, and then fails its own check.
            with suppress(ValueError):
                probes = [point for points, _ in probes_of(fine, margin) for point in points]
                return self._finer_on(fine.with_atoms(probes))
        return self._finer_on(fine)

    def _finer_on(self, fine: Basis[Hashable]) -> Finer:
        equation = self.task.equation(Payouts(self._tied_schedule, fine, doubtful=True))
        equation.loses, equation.rows = self.equation.loses, self.equation.rows
        return Finer(equation, transpose(fine.transfer(self.basis)))

    def stages(self, allowance: Allowance, finer: Finer | None) -> Iterator[Stage]:
        """March. The allowance need not cover the chance of leaving the basis."""

        def for_all_rows(elapsed: float, sizes: Array) -> Array:
            own = allowance(elapsed, sizes[: len(sizes) - self.equation.loses])
            chance = max(self.task.tol / 1e4, LEAST_CHANCE) * max(sizes[-1], 1)
            return np.append(own, [chance] * self.equation.loses)

        def floor(sizes: Array) -> Array:
            return np.asarray(self._cost_of_slivers(sizes) * (self.survey.slivers < 1))

        region, equation = self.survey.region, self.equation
        if len(self.survey.ties.exact):
            equation = self.task.equation(Payouts(self._tied_schedule, self.basis, doubtful=False))
        for stage in March(equation, finer, region, for_all_rows, self.task.limits, floor):
            yield replace(stage, time_error=stage.time_error + self._cost_of_slivers(stage.sizes))

    def _cost_of_slivers(self, sizes: Array) -> Array:
        """A jump that is missed changes the k-th moment by at most (its size^(1/k) + a sum)^k."""
        orders = np.ones(len(sizes))
        orders[: self.equation.order] = np.arange(1, self.equation.order + 1)
        is_money = np.arange(len(sizes)) < len(sizes) - self.equation.loses
        scales = sizes ** (1 / orders) + self.survey.largest * is_money
        overlooked = np.where(is_money, self.survey.overlooked, 0) * orders * scales ** (orders - 1)
        return np.asarray(self.survey.slivers * scales**orders + overlooked)

    def holds_enough(self, lost: float, size: float) -> bool:
        """Tell whether more atoms would be of no use, from the chance of leaving the basis."""
        return lost <= max(
            self.task.tol * self.unit(size) / 4 / self.beyond(size), 3 * LEAST_CHANCE
        )

    def unit(self, size: float) -> float:
        """Return what a tolerance is relative to. A value shows amounts that no sample met.

        In a small unit of time an annuity's amount is tiny beside its value, which floats could not
        hold to a share of that amount.
        """
        largest = self.survey.largest or size / (1 + self.span.length) + 1e-300
        return max(largest, size / _MOST_INSTALMENTS)

    def beyond(self, size: float) -> float:
        """Return what a value is taken to be at most outside the basis, from its size within."""
        schedule = self.task.schedule
        instalments = 1 + self.span.length + len(schedule.dates)
        return float(
            2 * size + self.survey.largest * schedule.largest_factor * instalments + 1e-300
        )
