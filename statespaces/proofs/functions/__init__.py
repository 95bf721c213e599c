"""Functions with proved enclosures, on complex discs and on real intervals.

NumPy and SciPy promise no accuracy, so none of their transcendental functions is relied on.
Callers silence NumPy's warnings.
"""

from statespaces.proofs.functions.exponential import exp, log, power, power_range
from statespaces.proofs.functions.rule import Rule, Special
from statespaces.proofs.functions.table import RULES

__all__ = ["RULES", "Rule", "Special", "exp", "log", "power", "power_range"]
