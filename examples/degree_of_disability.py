"""Disability cover that pays in proportion to a continuous degree of disability.

The rates are made up for the example.
"""

import numpy as np
from scipy import stats

from approximations import solve
from kernels import DensityKernel, Intensity, Jump
from statespaces import Between, FiniteSpace, Interval, Measure, SumSpace
from valuation import Annuity, Contract, LumpSum, present_value

degree = Interval(0.0, 1.0, cells=10, degree=3)
space = SumSpace(FiniteSpace(["active", "dead"]), degree)

first_degree = Measure.from_density(degree, stats.beta(2, 3).pdf)
reassessment = DensityKernel(
    degree, lambda x, y: 6 * y * (1 - y) * (1 + 2 * (x - 0.5) * (2 * y - 1))
)

intensity = Intensity(
    space,
    [
        Jump(lambda t, u: 0.004 * np.exp(0.06 * (t - 40)), to=first_degree, on="active"),
        Jump(lambda t, u, x: (1 - x) * (0.05 + np.exp(-u)), to="active", on=degree),
        # A new assessment must not restart the waiting period, so it keeps the duration.
        Jump(0.5, to=reassessment, resets=False),
        Jump(lambda t, u: 0.002 * np.exp(0.09 * (t - 40)), to="dead", on="active"),
        Jump(lambda t, u, x: 0.002 * (1 + 3 * x) * np.exp(0.09 * (t - 40)), to="dead", on=degree),
    ],
)
law = solve(intensity, "active", span=(40, 65), tol=1e-5)

print(f"P(degree of 1/2 or more at 65) = {law.probability(65, Between(0.5, 1)):.6f}")
print(law.error(65))
payments = {
    "the degree a year, from 1/4, after 3 months": Annuity(
        Between(0.25, 1), lambda t, u, x: x, waiting=0.25
    ),
    "1 on becoming disabled to 1/2 or more": LumpSum("active", Between(0.5, 1), 1.0),
    "1 a year while active": Annuity("active", 1.0),
}
for name, payment in payments.items():
    value = present_value(Contract([payment]), law, force_of_interest=0.03)
    print(f"{name:<44} {value.value:10.6f} +/- {value.error.total:.0e}")
