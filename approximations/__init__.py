"""The Π recursion, the two solvers, their laws and their error bounds."""

from approximations.clock import PoissonGrid
from approximations.distance import total_variation
from approximations.error import Error, Estimate, ToleranceError
from approximations.law import Law
from approximations.limits import Limits
from approximations.recursion import pi_rows
from approximations.scheme import Scheme
from approximations.solve import solve
from approximations.uniformize import bound_in_advance, uniformize

__all__ = [
    "Error",
    "Estimate",
    "Law",
    "Limits",
    "PoissonGrid",
    "Scheme",
    "ToleranceError",
    "bound_in_advance",
    "pi_rows",
    "solve",
    "total_variation",
    "uniformize",
]
