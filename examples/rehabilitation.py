"""How hard to work for a recovery, when a year of sickness costs 1 and an effort a costs a²."""

import numpy as np

from kernels import Intensity
from statespaces import FiniteSpace
from valuation import Annuity, Contract, Control, best_policy, optimal_control

states = FiniteSpace(["well", "sick"])
health = Intensity.from_rates(
    states, {("well", "sick"): 0.3, ("sick", "well"): lambda t, u: 0.1 + 1.2 * np.exp(-u)}
)
sickness = Contract([Annuity("sick", 1)])

effort = Control(("sick", "well"), cost=lambda a: a**2)
best = optimal_control(sickness, health, effort, span=(0, 5), force_of_interest=0.03)
print(f"least cost: {best.value(0, 'sick'):.6f} +/- {best.value.error.total:.0e}")
for duration in (0, 0.5, 2):
    level = best.effort(2, "sick", duration=duration)
    print(f"  effort at time 2, after {duration} years: {level:.4f}")


def constant(parameters):
    (a,) = parameters
    added = Intensity.from_rates(states, {("sick", "well"): a})
    return Contract([Annuity("sick", 1 + a**2)]), health + added


flat = best_policy(constant, 0.3, "sick", span=(0, 5), bounds=[(0, 2)], force_of_interest=0.03)
print(f"best constant effort: {flat.parameters[0]:.4f}, at the cost {flat.cost.value:.6f}")
