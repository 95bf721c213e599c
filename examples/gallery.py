"""Draw each kind of plot into the folder given, or a temporary one."""

import sys
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import approximations as sm
from kernels import Intensity
from statespaces import FiniteSpace
from valuation import Annuity, Contract, Endowment, plot_cashflow, plot_reserves, reserves

folder = Path(sys.argv[1] if len(sys.argv) > 1 else tempfile.mkdtemp())

rates = {
    ("well", "sick"): lambda t, u: 0.3 + 0.1 * np.sin(t),
    ("sick", "well"): lambda t, u: 0.1 + 1.2 * np.exp(-u),
    ("well", "dead"): 0.02,
    ("sick", "dead"): 0.1,
}
health, span = Intensity.from_rates(FiniteSpace(["well", "sick", "dead"]), rates), (0, 5)
cover = Contract([Annuity("sick", 1, waiting=0.25), Endowment(range(5), "well", -0.2)])
law = sm.solve(health, "well", span=span)

figure = Figure(figsize=(8, 5.5), layout="constrained")
axes = figure.subplots(2, 2).flat
sm.plot_probabilities(law, ax=next(axes))
sm.plot_joint_law(law, 5, ax=next(axes))
plot_cashflow(cover, law, ax=next(axes))
plot_reserves(
    reserves(cover, health, span=span, force_of_interest=0.03), ["well", "sick"], ax=next(axes)
)
figure.savefig(folder / "laws-and-values.png", dpi=100)

figure = Figure(figsize=(8, 5.5), layout="constrained")
axes = figure.subplot_mosaic("ab;cc")
study = sm.convergence_study(health, "well", span=(0, 2), gammas=[10, 30, 100], grids=4, rng=1)
sm.plot_errors(sm.uniformize(health, "well", span=span, gamma=30), ax=axes["a"])
sm.plot_coupling(sm.couple(health, "well", span=(0, 12), gamma=5, rng=3), ax=axes["b"])
sm.plot_convergence(study, ax=axes["c"])
figure.savefig(folder / "errors-and-paths.png", dpi=100)
print("wrote laws-and-values.png and errors-and-paths.png")
print(f"in {folder}", file=sys.stderr)
