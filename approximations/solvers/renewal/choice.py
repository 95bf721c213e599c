# ALIAS
from approximations.solvers.choice import solve_to

__all__ = ["solve_to"]
