"""Proved bounds, breaks and jumps of SymPy expressions in t, u and x.

Importing this package imports SymPy, so import it only where an expression is at hand.
"""

from kernels.symbolic.bounds import proved_range, proved_slope
from kernels.symbolic.breaks import breaks_of
from kernels.symbolic.continuity import Discontinuity, find_jump
from kernels.symbolic.enclosure import Box
from kernels.symbolic.forms import Unprovable

__all__ = [
    "Box",
    "Discontinuity",
    "Unprovable",
    "breaks_of",
    "find_jump",
    "proved_range",
    "proved_slope",
]
