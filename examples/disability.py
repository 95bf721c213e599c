"""The disability experiment of Bladt, Minca and Peralta. The insured is disabled at 40."""

import danish
import numpy as np

from approximations import certify, solve, uniformize
from valuation import cashflow

intensity, contracts = danish.intensity(), danish.payment_sets()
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

proved = certify(laws["solve"])
print(f"\nFrom duration 1, P(disabled at 45) = {proved.probability(45, 'disabled'):.10f}.")
print(
    f"The law is {proved.error(45).kind} to be within {proved.error(45).total:.1e} of the true one."
)
