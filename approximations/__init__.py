"""The Π recursion, the two solvers, their laws and their error bounds."""

from approximations.error import Error, Estimate, ToleranceError
from approximations.laws.distance import total_variation
from approximations.laws.law import Law
from approximations.limits import Limits
from approximations.parallel import sweep
from approximations.plots import (
    plot_convergence,
    plot_coupling,
    plot_errors,
    plot_joint_law,
    plot_probabilities,
)
from approximations.proofs.certify import certify
from approximations.recursion import pi_rows
from approximations.simulation.coupling import Coupling, couple
from approximations.simulation.paths import Path, Simulation
from approximations.simulation.simulate import simulate
from approximations.solvers.solve import solve
from approximations.solvers.uniformization.clock import PoissonGrid
from approximations.solvers.uniformization.scheme import Scheme
from approximations.solvers.uniformization.uniformize import uniformize
from approximations.verification.lipschitz import Lipschitz, lipschitz_constants
from approximations.verification.report import Inequality, Report
from approximations.verification.study import Study, convergence_study
from approximations.verification.verify import verify_bounds
from statespaces.proofs.refusal import ProofError

__all__ = [
    "Coupling",
    "Error",
    "Estimate",
    "Inequality",
    "Law",
    "Limits",
    "Lipschitz",
    "Path",
    "PoissonGrid",
    "ProofError",
    "Report",
    "Scheme",
    "Simulation",
    "Study",
    "ToleranceError",
    "certify",
    "convergence_study",
    "couple",
    "lipschitz_constants",
    "pi_rows",
    "plot_convergence",
    "plot_coupling",
    "plot_errors",
    "plot_joint_law",
    "plot_probabilities",
    "simulate",
    "solve",
    "sweep",
    "total_variation",
    "uniformize",
    "verify_bounds",
]
