"""Pictures of values. Each draws on the axes `ax`, or on new ones, and returns them."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from approximations import Law
from approximations.laws.arguments import named_sets
from approximations.plots import times_across
from statespaces.extras import axes_or_new
from valuation.backward.reserves import Reserve, solver_of
from valuation.contracts.contract import Contract
from valuation.forward.cashflow import cashflow, dated_payments

if TYPE_CHECKING:
    from matplotlib.axes import Axes

P = TypeVar("P", bound=Hashable)


def plot_cashflow(
    contract: Contract, law: Law[P], *, label: str | None = None, ax: Axes | None = None
) -> Axes:
    """Draw the density of expected payments as a line, and those at fixed dates as stems."""
    times = times_across(law.span)
    dates, amounts = dated_payments(contract, law)
    ax = axes_or_new(ax, "time", "expected payments")
    (line,) = ax.plot(times, cashflow(contract, law, times), label=label)
    if len(dates):
        ax.vlines(dates, 0, amounts, color=line.get_color(), linewidth=0.8)
        ax.plot(dates, amounts, ".", color=line.get_color())
    if label is not None:
        ax.legend()
    return ax


def plot_reserves(
    reserve: Reserve[P],
    states: Iterable[P] | None = None,
    *,
    duration: float = 0.0,
    ax: Axes | None = None,
) -> Axes:
    """Draw the reserve over time at one duration, for some states: by default, all."""
    solver = solver_of(reserve)
    named = named_sets(reserve.space, states)
    dates = np.clip(solver.problem.schedule.dates, *reserve.span)
    times = np.union1d(times_across(reserve.span), dates)
    ax = axes_or_new(ax, "time", f"reserve at duration {duration:g}")
    for name, state in named.items():
        # Each time is drawn twice, so that a payment on a date shows as a vertical step.
        policies = solver.read(times, state, duration)
        before = solver.values(policies, before=True)
        after = solver.values(policies, before=False)
        ax.plot(np.repeat(times, 2), np.column_stack([before, after]).ravel(), label=str(name))
    ax.legend()
    return ax
