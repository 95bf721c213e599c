"""Set reported error bounds against true errors, on seeded random models.

Run `python -m benchmarks.honest_bounds` from the root of the repository. Each model gives two
distances, inside the span and at its end, three present values, and one value from the backward
equation. The distances and the present values are then certified, unless that is refused.
`Trial(seed)` rebuilds one.
"""

import argparse
import sys
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from statistics import median

from approximations import ToleranceError
from tests.honesty.trials import (
    FAMILIES,
    GENERAL,
    SOLVERS,
    Trial,
    ratios,
    space_ratios,
)
from tests.honesty.values import PAYMENTS

COLUMNS = ("count", "below truth", "under floor", "smallest", "median")
# The share of the models from the general series, each of which takes several times as long.
GENERAL_SHARE = 0.108


def attempt(seed):
    try:
        kinds = (Trial.comparisons, Trial.backward_comparisons, Trial.proved_comparisons)
        return [comparison for kind in kinds for comparison in kind(Trial(seed))]
    except Exception as exception:  # one crash must not hide the other models' results
        return exception


def run(seeds):
    """Return the comparisons, and each seed that raised with its exception."""
    with ProcessPoolExecutor() as pool:
        results = dict(zip(seeds, pool.map(attempt, seeds), strict=True))
    raised = [(seed, result) for seed, result in results.items() if isinstance(result, Exception)]
    return [c for result in results.values() if isinstance(result, list) for c in result], raised


def figure(statistic, values):
    return f"{statistic(values):.4g}" if values else "–"


def summary(comparisons):
    known, below = ratios(comparisons), sum(not c.holds for c in comparisons)
    counts = len(comparisons), below, len(comparisons) - len(known)
    return [*counts, figure(min, known), figure(median, known)]


def laws_and_values(comparisons):
    laws = [c for c in comparisons if c.quantity == "law"]
    return laws, [c for c in comparisons if c.quantity != "law"]


def print_row(*cells):
    print("|", " | ".join(map(str, cells)), "|")


def print_table(comparisons):
    headings = [f"{kind}: {column}" for kind in ("laws", "values") for column in COLUMNS]
    print_row("family", "solver", *headings)
    print_row(*["---"] * (2 + len(headings)))
    for family in (*FAMILIES, "all"):
        for solver in (*SOLVERS, *["all"] * (family == "all")):
            own = [c for c in comparisons if family in (c.family, "all")]
            laws, values = laws_and_values([c for c in own if solver in (c.solver, "all")])
            if laws:
                print_row(family, solver, *summary(laws), *summary(values))


def print_medians(comparisons):
    for name, own in zip(("Laws", "Values"), laws_and_values(comparisons), strict=True):
        overall, space = figure(median, ratios(own)), space_ratios(own)
        print(f"- {name}: the median of bound/true is {overall}.")
        print(
            f"- {name}, the {len(space)} where space dominates: the median of its part/true is "
            f"{figure(median, space)}."
        )
    for name in PAYMENTS:
        own = ratios([c for c in comparisons if c.quantity == name])
        print(f"- Each {name}: the median is {figure(median, own)}.")


def print_proved(comparisons):
    for solver in SOLVERS:
        laws, values = laws_and_values(
            [c for c in comparisons if c.solver == f"certified {solver}"]
        )
        print_row("all", f"certified {solver}", *summary(laws), *summary(values))
    proved = {c.seed for c in comparisons if c.solver.startswith("certified")}
    refused = Counter(c.family for c in comparisons if c.quantity == "law" and c.seed not in proved)
    print(f"\n- {len(proved)} models were certified. Refused:")
    for family, count in refused.items():
        print(f"  - {family}: {count // 2}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=500)
    count, began = parser.parse_args().models, time.perf_counter()
    general = round(GENERAL_SHARE * count)
    comparisons, raised = run(
        [*range(GENERAL.first, GENERAL.first + general), *range(count - general)]
    )
    forward = [c for c in comparisons if c.solver in SOLVERS]
    print_table(forward)
    for solver in ("reserves", "reserves, by policy", "moments"):
        print_row(
            "all", solver, *[""] * 5, *summary([c for c in comparisons if c.solver == solver])
        )
    print_proved(comparisons)
    print(f"- {count} models in {time.perf_counter() - began:.0f} s.")
    print_medians(forward)
    refusals = sum(isinstance(exception, ToleranceError) for _, exception in raised)
    print(f"- {refusals} raised ToleranceError, and {len(raised) - refusals} something else.")
    for seed, exception in raised:
        print(f"- Seed {seed} raised {exception!r}")
    false = [comparison for comparison in comparisons if not comparison.holds]
    for comparison in false:
        print(f"- Below the truth, or above its tolerance: {comparison}")
    return int(bool(false) or len(raised) > refusals)


if __name__ == "__main__":
    sys.exit(main())
