"""The disability experiment of Bladt, Minca and Peralta, on Danish rates for men.

The rates are those of the repository gardepeter/livsprojekt. The insured is disabled at 40.
"""

import numpy as np

from approximations import solve, uniformize
from kernels import Intensity
from statespaces import FiniteSpace
from valuation import Annuity, Contract, LumpSum, cashflow


def onset(t, u):
    coefficients = [-6.8007e-7, 1.4922e-4, -0.012798, 0.53371, -10.66927, 72.53851]
    return np.exp(np.polyval(coefficients, np.clip(t, 25, 67)))


def active_mortality(t, u):
    return 0.0005 + 10 ** (5.728 - 10 + 0.038 * t)


def recovery(t, u):
    exponents = [
        -0.9148875 - 0.0309126 * t + 4.8715347 * u,
        0.3766531 - 0.0309126 * t - 0.7642786 * u,
        -0.4808001 - 0.0309126 * t - 0.335552 * u,
    ]
    return np.exp(np.select([u <= 0.2291667, u <= 2, u <= 5], exponents, -0.042168 - 0.092455 * t))


def disabled_mortality(t, u):
    recent = -6.1057464 + 0.0635736 * t - 0.2891195 * u
    return np.exp(np.where(u <= 5, recent, -11.9169277 + 0.1356766 * t))


intensity = Intensity.from_rates(
    FiniteSpace(["active", "disabled", "dead"]),
    {
        ("active", "disabled"): onset,
        ("active", "dead"): active_mortality,
        ("disabled", "active"): recovery,
        ("disabled", "dead"): disabled_mortality,
    },
    time_breaks=[25, 67],
    duration_breaks=[0.2291667, 2, 5],
)

lump_sums = [LumpSum("active", {"disabled", "dead"}, 1.0), LumpSum("disabled", "dead", 1.0)]
by_time = Annuity("disabled", lambda t, u: np.exp(-(t - 40) / 5) / 100, between=(41, 44))
by_onset = Annuity(
    "disabled", lambda t, u: np.exp(-(t - 40 - u) / 5) / 100, waiting=0.1, between=(41, 44)
)
contracts = {"first": Contract([by_time, *lump_sums]), "second": Contract([by_onset, *lump_sums])}
ages = 40.5 + np.arange(5)

print("Expected cash flow a year, and a bound on the law's total-variation error at 45.")
for duration in (0, 1):
    start = {"start": "disabled", "span": (40, 45), "duration": duration}
    laws = {f"gamma {gamma}": uniformize(intensity, gamma=gamma, **start) for gamma in (3, 10, 30)}
    laws["solve"] = solve(intensity, tol=1e-9, **start)
    for name, contract in contracts.items():
        print(f"\nThe {name} payment set, from duration {duration}")
        print(f"{'age':<9}", *(f"{age:>12}" for age in ages), f"{'error':>9}")
        for method, law in laws.items():
            flows = (f"{flow:12.10f}" for flow in cashflow(contract, law, ages))
            print(f"{method:<9}", *flows, f"{law.error(45).total:9.1e}")
