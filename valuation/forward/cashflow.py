"""Expected cash flows, undiscounted."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeVar, final, overload

import numpy as np
from numpy.typing import ArrayLike

from approximations import Error, Law
from approximations.laws.law import Times, shaped, solution_of
from statespaces.extras import data_frame
from statespaces.numerics.arrays import EPSILON, Array, floats
from statespaces.numerics.matrices import sum_by
from valuation.contracts.contract import Contract, check, read_contract, warn_if_cut_short
from valuation.contracts.interest import Discount
from valuation.contracts.payments import Payment
from valuation.forward.present_value import error_of
from valuation.forward.streams import PARTS, Stream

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
    return shaped(np.asarray(cashflow_by_payment(contract, law, times).sum(axis=0)))


def cashflow_by_payment(contract: Contract, law: Law[P], times: ArrayLike) -> Array:
    """Return the `cashflow` of each payment, a row each."""
    streams, given = _streams(contract, law), floats(times, "the time")
    solution_of(law).span.elapsed(given)
    return np.array([stream.density(given) for stream in streams]).reshape(
        len(streams), *given.shape
    )


def cashflow_by_period(contract: Contract, law: Law[P], edges: Times) -> CashFlows:
    """Return the expected payments in the periods between increasing times, such as each year."""
    streams, span = _streams(contract, law), solution_of(law).span
    times, elapsed = np.array(edges, dtype=float), span.elapsed(edges)
    if times.ndim != 1 or len(times) < 2 or not (np.diff(times) > 0).all():
        raise ValueError(f"the edges {times} do not increase; give at least two times, in order.")
    warn_if_cut_short(contract, span)
    dates, dated, errors = _dated(streams)
    inside = (times[0] - span.resolution <= dates) & (dates <= times[-1] + span.resolution)
    dates, dated, continuous = (
        dates[inside],
        dated[:, inside],
        np.zeros((len(streams), len(times) - 1)),
    )
    for row, stream in enumerate(streams):
        continuous[row], more = stream.spread(elapsed)
        errors += more
    errors[-1] += 16 * EPSILON * (np.abs(continuous).sum() + np.abs(dated).sum())
    error = error_of(Contract(stream.payment for stream in streams), law, errors)
    return CashFlows(contract.payments, times, continuous, dates, dated, error)


def dated_payments(contract: Contract, law: Law[P]) -> tuple[Array, Array]:
    """Return the fixed dates, and all that is expected at each."""
    dates, amounts, _ = _dated(_streams(contract, law))
    return dates, amounts.sum(axis=0)


def _dated(streams: list[Stream[P]]) -> tuple[Array, Array, Array]:
    """Return the fixed dates, a row of amounts for each stream, and the errors."""
    due = [stream.dated() for stream in streams]
    dates = np.unique(np.concatenate([np.zeros(0), *(own for own, _, _ in due)]))
    amounts, errors = np.zeros((len(streams), len(dates))), np.zeros(len(PARTS))
    for row, (own, values, more) in enumerate(due):
        np.add.at(amounts[row], np.searchsorted(dates, own), values)
        errors += more
    return dates, amounts, errors


def _streams(contract: Contract, law: Law[P]) -> list[Stream[P]]:
    solution = solution_of(law)
    check(contract, solution.problem.intensity, solution.discrete)
    undiscounted = Discount({"force_of_interest": 0.0}, solution.span)
    payments = read_contract(contract, law.space, solution.span)
    return [Stream(payment, law, undiscounted) for payment in payments]
