"""Price disability cover by the equivalence principle, and reserve a book of policies."""

import numpy as np

from approximations import solve
from kernels import Intensity
from statespaces import FiniteSpace
from valuation import Annuity, Contract, LumpSum, equivalence_premium, moments, reserves

health = Intensity.from_rates(
    FiniteSpace(["active", "disabled", "dead"]),
    {
        ("active", "disabled"): lambda t, u: 0.004 * np.exp(0.06 * (t - 40)),
        ("disabled", "active"): lambda t, u: 0.1 + 1.2 * np.exp(-u),
        ("active", "dead"): lambda t, u: 0.0005 + 10 ** (0.038 * t - 4.272),
        ("disabled", "dead"): 0.03,
    },
)
benefits = Contract(
    [Annuity("disabled", 24_000, waiting=0.25), LumpSum({"active", "disabled"}, "dead", 50_000)]
)
unit_premium = Contract([Annuity("active", -1)])

law = solve(health, "active", span=(40, 65))
premium = equivalence_premium(benefits, unit_premium, law, annual_effective_rate=0.03)
print(f"yearly premium at 40: {premium.value:.2f} +/- {premium.error.total:.0e}")

policy = benefits + premium.value * unit_premium
reserve = reserves(policy, health, span=(40, 65), annual_effective_rate=0.03)
ages, states, durations = [50, 50, 50], ["active", "disabled", "disabled"], [10, 0.1, 4]
values = reserve(ages, states, duration=durations)
for age, state, duration, value in zip(ages, states, durations, values, strict=True):
    print(f"reserve at {age}, {state} for {duration} years: {value:.2f}")
print(f"each to within {reserve.error.total:.0e}")

risk = moments(policy, health, "active", span=(40, 65), annual_effective_rate=0.03)
print(f"standard deviation of the loss at issue: {risk.variance.value**0.5:.2f}")
