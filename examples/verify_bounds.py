"""The inequalities of Bladt, Minca and Peralta on a smooth model, with proved constants."""

import sympy

from approximations import convergence_study, couple, verify_bounds
from kernels import Intensity
from statespaces import FiniteSpace

t, u = sympy.symbols("t u")
intensity = Intensity.from_rates(
    FiniteSpace([0, 1, 2]),
    {
        (0, 1): 0.3 + 0.1 * sympy.sin(t),
        (0, 2): 0.02 + 0.005 * t,
        (1, 0): 0.1 + 1.2 * sympy.exp(-u),
        (1, 2): 0.05 + 0.1 * u / (1 + u),
    },
)

report = verify_bounds(intensity, 0, span=(0, 5), gamma=50, rng=7)
print(report, report.lipschitz, sep="\n", end="\n\n")

print(
    convergence_study(intensity, 1, span=(0, 2), gammas=[10, 25, 60], grids=20, rng=7), end="\n\n"
)

for gamma in (10, 100, 1_000, 10_000):
    paths = couple(intensity, 0, span=(0, 5), gamma=gamma, rng=7)
    print(
        f"gamma {gamma:>6}: the time change is {paths.time_distance:.3f}, "
        f"the durations differ by {paths.duration_distance:.3f}"
    )
