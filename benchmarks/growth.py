"""How time and memory grow at ten times the size."""

import numpy as np

from approximations import solve, uniformize
from benchmarks import case
from benchmarks.measure import alone, heading, row, span_of
from kernels import DensityKernel, Intensity, Jump, RateTable
from statespaces import FiniteSpace, Interval
from valuation import Annuity, Contract, present_value, reserves

IN_ONE = Contract([Annuity(1, 1)])


def fading(t, u):
    return 0.1 + 1.2 * np.exp(-u)


def seasonal(t, u):
    return 0.3 + 0.1 * np.sin(t)


def cycle(size, first=seasonal, other=fading):
    rates = {(i, (i + 1) % size): other if i else first for i in range(size)}
    return Intensity.from_rates(FiniteSpace(range(size)), rates)


def interval(nodes):
    def density(x, y):
        return (1 + 2 * x) * np.exp((1 + 2 * x) * y) / np.expm1(1 + 2 * x)

    def rate(t, u, x):
        return (0.5 + x) * (0.2 + np.exp(-u)) * (1 + 0.1 * t)

    space = Interval(0.0, 1.0, cells=nodes // 4, degree=3)
    return Intensity(space, [Jump(rate, DensityKernel(space, density))])


def table(rows, other):
    ages = np.linspace(0, 25, rows + 1)
    return cycle(2, RateTable(0.3 + 0.1 * np.sin(ages[1:]), ages), other)


def forward(intensity, years):
    law = solve(intensity, 0, span=(0, years), tol=1e-6)
    return present_value(IN_ONE, law, force_of_interest=0.03)


def backward(intensity, years):
    return reserves(IN_ONE, intensity, span=(0, years), force_of_interest=0.03, tol=1e-6)


def scheme(intensity, start, span, steps):
    """Take about so many steps, those of the Poisson tail included."""
    mean = (np.sqrt(steps + 14) - 3.7) ** 2
    law = uniformize(intensity, start, span=span, gamma=mean / (span[1] - span[0]))
    return [law.marginal(t) for t in np.linspace(*span, 26)]


WORK = {
    "`uniformize`, steps": (1000, lambda n: scheme(case.intensity(), "disabled", case.SPAN, n)),
    "`uniformize`, steps, no duration": (10_000, lambda n: scheme(cycle(2, other=1), 0, (0, 5), n)),
    "`uniformize`, nodes of an interval": (100, lambda n: scheme(interval(n), 0.3, (0, 5), 250)),
    "`solve`, states of a cycle": (30, lambda n: forward(cycle(n), 5)),
    "`solve`, years": (20, lambda n: forward(cycle(2), n)),
    "`solve`, rows of a table": (10, lambda n: forward(table(n, fading), 25)),
    "`solve`, rows of a table, no duration": (100, lambda n: forward(table(n, 1), 25)),
    "`reserves`, states of a cycle": (30, lambda n: backward(cycle(n), 5)),
    "`reserves`, years": (20, lambda n: backward(cycle(2), n)),
    "`reserves`, rows of a table": (100, lambda n: backward(table(n, fading), 25)),
}


def work(name, size):
    WORK[name][1](size)


def main():
    heading("work, and what grows", "from", "time", "at ten times", "megabytes")
    for name, (size, _) in WORK.items():
        (short, small), (long, large) = (alone(work, name, n) for n in (size, 10 * size))
        later = f"{span_of(long)} (×{long / short:.0f})"
        row(name, f"{size:,}", span_of(short), later, f"{small:.0f}, {large:.0f}")
