"""Pictures of values. Each draws on the axes `ax`, or on new ones, and returns them."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from approximations import Law
from approximations.laws.law import named_sets
from approximations.plots import times_across
from statespaces.extras import axes_or_new
from valuation.backward.reserves import Reserve
from valuation.contracts.contract import Contract
from valuation.forward.cashflow import cashflow, dated_payments

if TYPE_CHECKING:
    from matplotlib.axes import Axes

P = TypeVar("P", bound=Hashable)


def plot_cashflow(
    contract: Contract, law: Law[P], *, label: str | None = None, ax: Axes | None = None
) -> Axes:
    """Draw the density of expected payments as a line, and those at fixed dates as stems."""
    times, (dates, amounts) = times_across(law.span), dated_payments(contract, law)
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
    dates, named = reserve._task.schedule.dates, named_sets(reserve.space, states)
    times = np.repeat(np.union1d(times_across(reserve.span), np.clip(dates, *reserve.span)), 2)
    ax = axes_or_new(ax, "time", f"reserve at duration {duration:g}")
    for name, state in named.items():
        sides = [reserve._values(times[::2], state, duration, before) for before in (True, False)]
        ax.plot(times, np.ravel(sides, order="F"), label=str(name))
    ax.legend()
    return ax
