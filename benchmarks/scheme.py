"""The paper's scheme at scale, and against simulation."""

from functools import partial

import numpy as np

from approximations import simulate, solve, uniformize
from benchmarks import case
from benchmarks.growth import cycle, interval, scheme
from benchmarks.measure import alone, fastest, heading, row, seconds, span_of
from statespaces import ProductSpace
from valuation import cashflow

STEPS = 10_000


def many_steps():
    scheme(case.intensity(), "disabled", case.SPAN, STEPS)


def only_the_rates():
    rates, durations = case.danish_rates().values(), np.arange(1, STEPS + 1) / 370
    for step, elapsed in enumerate(durations.tolist()):
        for rate in rates:
            rate(case.SPAN[0] + elapsed, durations[: step + 1])


def five_years(intensity, start):
    return uniformize(intensity, start, span=(0, 5), gamma=30).marginal(5)


def dense_matrices(nodes, count):
    """Step a row's entries by a matrix each. The kernel's own matrix is given for free."""
    x, kernel = np.linspace(0, 1, nodes), np.full((nodes, nodes), 1 / nodes)
    for u in np.linspace(0, 5, count):
        chances = (0.5 + x) * (0.2 + np.exp(-u)) / 30
        _ = x * (1 - chances), x @ (chances[:, None] * kernel)


def large_product():
    states, side = cycle(3), interval(100)
    space = ProductSpace(states.space, side.space, side.space)
    moves = [side.lift(space, factor, resets=False) for factor in (1, 2)]
    five_years(sum(moves, states.lift(space, resets=True)), (0, 0.3, 0.6))


def at_scale():
    ours, bare = fastest([many_steps, only_the_rates], rounds=3)
    print(
        f"\n{STEPS:,} steps: {span_of(ours)}, {ours / bare:.2f} times the rates alone, "
        f"in {alone(many_steps)[1]:.0f} MB."
    )
    sample, pairs = 500, 247 * 248 // 2  # of (ℓ, w)
    ours, dense = fastest(
        [lambda: five_years(interval(1000), 0.3), partial(dense_matrices, 1000, sample)], rounds=3
    )
    dense *= pairs / sample
    print(
        f"1,000 nodes: {span_of(ours)}, against {span_of(dense)} dense ({dense / ours:.0f} times)."
    )
    time, megabytes = alone(large_product)
    print(f"3 × 100 × 100 points: {span_of(time)}, in {megabytes:.0f} MB.")


def against_simulation():
    """Compare the cash flow after 2.5 years, of which a path gives its conditional mean."""
    model, contract, rates = case.intensity(), case.contract(), case.danish_rates()
    span, date = (40, 45), 42.5
    truth = cashflow(contract, solve(model, "disabled", span=span, tol=1e-10), date)

    def paid(x, u):
        return (
            0 * u
            if x == "dead"
            else rates[x, "dead"](date, u) + (x == "disabled") * (u >= case.WAIT)
        )

    def by_paths(count):
        return simulate(model, "disabled", span=span, paths=count, rng=0).expect(date, paid)

    def by_scheme(gamma):
        return cashflow(contract, uniformize(model, "disabled", span=span, gamma=gamma), date)

    counts = np.geomspace(2, 200_000, 16).astype(int)
    costs = np.maximum.accumulate(fastest([partial(by_paths, n) for n in counts.tolist()], 3))
    heading("γ", "time", "error", "paths in that time", "their standard error")
    for gamma in (3, 10, 30):
        time = min(seconds(by_scheme, gamma) for _ in range(9))
        count = int(np.interp(time, costs, counts))
        spread = by_paths(10_000).standard_error * (10_000 / count) ** 0.5
        row(
            gamma,
            span_of(time),
            f"{abs(by_scheme(gamma) - truth):.1e}",
            f"{count:,}",
            f"{spread:.1e}",
        )


def main():
    at_scale()
    against_simulation()
