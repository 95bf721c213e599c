"""Draw the figures of Bladt, Minca and Peralta into the folder given, or a temporary one."""

import sys
import tempfile
from pathlib import Path

import danish
import numpy as np
from matplotlib.figure import Figure

from approximations import simulate, solve, uniformize
from valuation import plot_cashflow

folder = Path(sys.argv[1] if len(sys.argv) > 1 else tempfile.mkdtemp())

rates, intensity, contracts = danish.danish_rates(), danish.intensity(), danish.payment_sets()

figure, ages = Figure(figsize=(8, 5.5), layout="constrained"), np.linspace(20, 80, 241)
for ax, pair in zip(figure.subplots(2, 2).flat, sorted(rates), strict=True):
    for duration in (0, 0.2, 1, 3, 6) if pair[0] == "disabled" else (0,):
        ax.semilogy(ages, rates[pair](ages, duration + 0 * ages), label=f"u = {duration}")
    ax.set(title=" to ".join(pair), xlabel="age", ylabel="rate")
ax.legend(ncols=2)
figure.savefig(folder / "paper-rates.png", dpi=100)


def by_the_scheme(ax, name, duration):
    start = {"start": "disabled", "span": (40, 45), "duration": duration}
    for gamma in (3, 10, 30):
        law = uniformize(intensity, gamma=gamma, **start)
        plot_cashflow(contracts[name], law, label=f"γ = {gamma}", ax=ax)
    plot_cashflow(contracts[name], solve(intensity, **start), label="solve", ax=ax)
    ax.set(title=f"{name} set, from duration {duration}", xlabel="age")


def by_simulation(ax, count):
    """Count the first set's payments in each quarter."""
    jumps = simulate(intensity, "disabled", span=(40, 45), paths=count, rng=count)
    stays, edges = jumps.to_frame(), np.linspace(40, 45, 21)
    paid = stays[(stays.time > 40) & (stays.state != "active")]
    middles = (edges[1:] + edges[:-1]) / 2
    disabled = np.array([jumps.probability(t, "disabled").value for t in middles])
    annuity = disabled * np.exp((40 - middles) / 5) / 100 * (abs(middles - 42.5) < 1.5)
    ax.stairs(
        4 * np.histogram(paid.time, edges)[0] / count + annuity,
        edges,
        baseline=None,
        label=f"{count:,} paths",
    )
    ax.set(title="first set, simulated", xlabel="age")
    ax.legend()


figure = Figure(figsize=(8, 5.5), layout="constrained")
first, simulated, second, later = figure.subplots(2, 2, sharey=True).flat
by_the_scheme(first, "first", 0)
for count in (3_000, 30_000):
    by_simulation(simulated, count)
by_the_scheme(second, "second", 0)
by_the_scheme(later, "second", 1)
figure.savefig(folder / "paper-cash-flows.png", dpi=100)
print("wrote paper-rates.png and paper-cash-flows.png")
print(f"in {folder}", file=sys.stderr)
