"""Expected cash flows, undiscounted."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, TypeVar, final, overload

import numpy as np
from numpy.typing import ArrayLike

from approximations import Error, Law
from approximations.laws.arguments import Times, shaped
from approximations.laws.law import solution_of
from statespaces.extras import data_frame
from statespaces.numerics import margins
from statespaces.numerics.arrays import EPSILON, Array, floats
from statespaces.numerics.matrices import sum_by
from valuation.contracts.contract import Contract, read_legs_by_payment, warn_if_cut_short
from valuation.contracts.interest import Discount
from valuation.contracts.legs import Leg
from valuation.contracts.payments import Payment
from valuation.forward.present_value import error_of
from valuation.forward.references import tightened_by_laws
from valuation.forward.streams import PARTS, QUADRATURE, Stream
from valuation.tightening import Reference

if TYPE_CHECKING:
    from pandas import DataFrame

P = TypeVar("P", bound=Hashable)


@final
@dataclass(frozen=True, repr=False)
class CashFlows:
    """Expected payments, with a row for each of the `payments`.

    `continuous` is the density summed over each period between two `edges`, and `dated` what is due
    at each of the fixed `dates`. The `error` bounds that of each entry, and of any sum of entries.
    """

    payments: tuple[Payment, ...]
    edges: Array
    continuous: Array
    dates: Array
    dated: Array
    error: Error

    @property
    def dated_by_period(self) -> Array:
        """A date on an edge counts in the period that it begins, or else in the last."""
        slack = 16 * EPSILON * np.abs(self.edges).max()
        periods = np.searchsorted(self.edges[1:-1], self.dates + slack, side="right")
        return sum_by(periods, self.dated, len(self.edges) - 1)

    @property
    def total(self) -> Array:
        """All that is paid in each period."""
        return np.asarray((self.continuous + self.dated_by_period).sum(axis=0))

    def to_frame(self) -> DataFrame:
        """Return a row for each period and payment, which is numbered as in the contract."""
        count, periods = self.continuous.shape
        columns: dict[Hashable, object] = {
            "end": np.repeat(self.edges[1:], count),
            "payment": np.tile(np.arange(count), periods),
            "continuous": self.continuous.T.ravel(),
            "dated": self.dated_by_period.T.ravel(),
        }
        return data_frame(columns, np.repeat(self.edges[:-1], count), "start")

    def __repr__(self) -> str:
        return (
            f"<CashFlows of {len(self.payments)} payments in {len(self.edges) - 1} periods, "
            f"{self.total.sum():.6g} in all, +/- {self.error.total:.2g}>"
        )


@overload
def cashflow(contract: Contract, law: Law[P], times: float) -> float: ...
@overload
def cashflow(contract: Contract, law: Law[P], times: Times) -> Array: ...
def cashflow(contract: Contract, law: Law[P], times: ArrayLike) -> float | Array:
    """Return the expected payments per unit of time. Those at fixed dates are no part of it."""
    by_payment = cashflow_by_payment(contract, law, times)
    return shaped(np.asarray(by_payment.sum(axis=0)))


def cashflow_by_payment(contract: Contract, law: Law[P], times: ArrayLike) -> Array:
    """Return the `cashflow` of each payment, a row each."""
    streams = _streams(_legs(contract, law), law)
    given = floats(times, "the time")
    solution_of(law).span.elapsed(given)  # which raises unless they are in the span
    densities = np.zeros((len(contract), *given.shape))
    for row, stream in streams:
        densities[row] += stream.density(given)
    return densities


def cashflow_by_period(contract: Contract, law: Law[P], edges: Times) -> CashFlows:
    """Return the expected payments in the periods between increasing times, such as each year."""
    by_payment = _legs(contract, law)
    span = solution_of(law).span
    times = np.array(edges, dtype=float)
    span.elapsed(edges)  # which raises unless they are in the span
    if times.ndim != 1 or len(times) < 2 or not (np.diff(times) > 0).all():
        raise ValueError(f"the edges {times} do not increase; give at least two times, in order.")
    legs = [leg for of_payment in by_payment for leg in of_payment]
    warn_if_cut_short(legs, span)
    flows = _by_period(contract, by_payment, law, times.copy())
    entries = np.append(flows.continuous, flows.dated)  # a copy, which the user cannot alter

    def compare(other: Law[Hashable]) -> Reference:
        reference = _by_period(contract, by_payment, other, times)
        gaps = entries - np.append(reference.continuous, reference.dated)
        # The sum of entries that is furthest off has all the gaps of one sign.
        distance = max(gaps[gaps > 0].sum(), -gaps[gaps < 0].sum())
        return Reference(float(distance), reference.error.total)

    return replace(flows, error=tightened_by_laws(flows.error, law, legs, compare))


def _by_period(
    contract: Contract, by_payment: Sequence[Sequence[Leg]], law: Law[P], times: Array
) -> CashFlows:
    """Return the cash flows, with the bound that the law's residual gives."""
    streams = _streams(by_payment, law)
    span = solution_of(law).span
    elapsed = span.elapsed(times)
    dates, dated, errors = _on_dates(streams, len(contract))
    inside = (times[0] - span.resolution <= dates) & (dates <= times[-1] + span.resolution)
    dated = dated[:, inside]

    continuous = np.zeros((len(contract), len(times) - 1))  # (payment, period)
    for row, stream in streams:
        instalments = stream.in_periods(elapsed)
        continuous[row] += instalments.values
        errors += instalments.errors
        errors[QUADRATURE] += _rounding(instalments.values)
    error = error_of([stream.leg for _, stream in streams], law, errors)
    return CashFlows(contract.payments, times, continuous, dates[inside], dated, error)


def dated_payments(contract: Contract, law: Law[P]) -> tuple[Array, Array]:
    """Return the fixed dates, and all that is expected at each."""
    dates, amounts, _ = _on_dates(_streams(_legs(contract, law), law), len(contract))
    return dates, amounts.sum(axis=0)


def _on_dates(streams: list[tuple[int, Stream[P]]], rows: int) -> tuple[Array, Array, Array]:
    """Return the fixed dates, the amounts as (payment, date), and the errors."""
    dates = np.unique(np.concatenate([np.zeros(0), *(stream.dates for _, stream in streams)]))
    amounts = np.zeros((rows, len(dates)))
    errors = np.zeros(len(PARTS))
    for row, stream in streams:
        instalments = stream.on_dates()
        np.add.at(amounts[row], np.searchsorted(dates, stream.dates), instalments.values)
        errors += instalments.errors
        errors[QUADRATURE] += _rounding(instalments.values)
    return dates, amounts, errors


def _rounding(values: Array) -> float:
    return margins.ROUNDING_OF_PAYMENTS * EPSILON * float(np.abs(values).sum())


def _legs(contract: Contract, law: Law[P]) -> list[list[Leg]]:
    solution = solution_of(law)
    intensity = solution.problem.intensity
    return read_legs_by_payment(contract, intensity, solution.span, solution.discrete)


def _streams(by_payment: Sequence[Sequence[Leg]], law: Law[P]) -> list[tuple[int, Stream[P]]]:
    """Return an undiscounted stream for each leg, with the position of its payment."""
    undiscounted = Discount({"force_of_interest": 0.0}, solution_of(law).span)
    return [
        (row, Stream(leg, law, undiscounted)) for row, legs in enumerate(by_payment) for leg in legs
    ]
