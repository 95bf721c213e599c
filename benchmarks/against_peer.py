"""The disability case beside jact: one value at a tolerance, and a book of policies."""

from functools import partial

import numpy as np

from approximations import solve
from approximations.error import at_hand
from benchmarks import case, peer
from benchmarks.measure import fastest, heading, row, span_of
from valuation import present_value, reserves

# From 48 on, the rates' break at 11/48 and the wait fall on jact's grid, which suits it best.
STEPS = (12, 24, 48, 96, 144, 192, 240, 288, 336)
TOLERANCES = (1e-2, 1e-4, 1e-6, 1e-8, 1e-10)
BOOK, PEERS_BOOK = 1_000_000, 512


def ours(tol):
    law = solve(case.intensity(), "disabled", span=case.SPAN, tol=tol)
    return present_value(case.contract(), law, force_of_interest=case.FORCE)


def relative(value):
    return max(abs(value / case.VALUE - 1), 1e-12)  # the reference has no more digits


def one_value():
    """Return the seconds, the errors and our bounds. The first call of jact compiles it."""
    theirs = {steps: partial(peer.values, steps, [case.SPAN[0] * 1.0]) for steps in STEPS}
    errors = {steps: relative(run()[0]) for steps, run in theirs.items()}
    estimates = [ours(tol) for tol in TOLERANCES]
    runs = [partial(ours, tol) for tol in TOLERANCES]
    times = fastest([*theirs.values(), *runs], rounds=9)
    their_times = dict(zip(STEPS, times[: len(STEPS)], strict=True))
    our_times = dict(zip(TOLERANCES, times[len(STEPS) :], strict=True))
    heading("tol", "time", "true error", "bound", "jact's steps a year", "its time", "ratio")
    for (tol, time), estimate in zip(our_times.items(), estimates, strict=True):
        enough = [n for n in STEPS if all(errors[m] <= tol for m in STEPS if m >= n)]
        other = their_times[enough[0]] if enough else None
        beside = (enough[0], span_of(other), f"{other / time:.3g}") if other else ("–",) * 3
        sizes = relative(estimate.value), at_hand(estimate.error).total / case.VALUE
        row(f"{tol:.0e}", span_of(time), *(f"{size:.0e}" for size in sizes), *beside)
    print(f"\n1e-10 costs {our_times[1e-10] / our_times[1e-6]:.1f} times as much as 1e-6.")
    return {
        "jact, true error": (list(their_times.values()), list(errors.values())),
        "semimarkov, bound": (
            list(our_times.values()),
            [at_hand(e.error).total / case.VALUE for e in estimates],
        ),
        "semimarkov, true error": (
            list(our_times.values()),
            [relative(e.value) for e in estimates],
        ),
    }


def book():
    rng = np.random.default_rng(0)
    ages, states, durations = (
        rng.uniform(*case.SPAN, BOOK),
        rng.integers(2, size=BOOK),
        rng.uniform(0, 10, BOOK),
    )
    names = np.array(["active", "disabled"])[states]

    def whole():
        terms = {"span": case.SPAN, "force_of_interest": case.FORCE, "tol": 1e-6}
        return reserves(case.contract(), case.intensity(), **terms)(ages, names, duration=durations)

    part = partial(peer.values, 12, *(x[:PEERS_BOOK] for x in (ages, states, durations)))
    gap = np.abs(whole()[:PEERS_BOOK] - part()).max()
    own, other = fastest([whole, part], rounds=3)
    speeds = BOOK / own, PEERS_BOOK / other
    print(
        f"\n{BOOK:,} policies in {span_of(own)}: {speeds[0]:,.0f} a second, against jact's "
        f"{speeds[1]:,.0f} ({speeds[0] / speeds[1]:,.0f} times). The largest gap is {gap:.2g}."
    )


def draw(curves, path):
    from matplotlib.figure import Figure

    axes = Figure(figsize=(6.4, 3.8), layout="constrained").add_subplot()
    for (label, (times, errors)), style in zip(curves.items(), ("s-", "o-", "o:"), strict=True):
        axes.loglog(times, errors, style, label=label)
    axes.set(xlabel="seconds", ylabel="relative error of the value")
    axes.legend()
    axes.figure.savefig(path, dpi=110)


def main(picture):
    draw(one_value(), picture)
    book()
