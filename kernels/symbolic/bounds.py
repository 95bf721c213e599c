"""Proved ranges and Lipschitz constants."""

from __future__ import annotations

import math
from collections.abc import Sequence

import sympy

from kernels.symbolic.continuity import find_jump, may_be_singular
from kernels.symbolic.enclosure import Box, extent, supremum
from kernels.symbolic.forms import Larger, as_stored, derivative, exact, normal_form


def proved_range(expression: sympy.Expr, box: Box) -> tuple[float, float]:
    """Return proved lower and upper bounds on the real values in the box; they may be infinite."""
    return extent(normal_form(exact(expression), as_stored), box)


def proved_slope(rates: Sequence[sympy.Expr], variable: str, box: Box) -> float:
    """Return a proved bound on Σ |∂r| + |Σ ∂r| in the box, valid as a Lipschitz constant.

    It is infinite if a rate jumps or may have a pole, in either of t and u.
    """
    if variable not in ("t", "u"):
        raise ValueError(f"variable={variable!r} is not usable; give 't' or 'u'.")
    forms = [normal_form(exact(rate), as_stored) for rate in rates]
    if any(may_be_singular(form, box) for form in forms):
        return math.inf
    if any(find_jump(rate, box) for rate in rates):
        return math.inf
    slopes = [derivative(form, sympy.Symbol(variable)) for form in forms]
    sizes = [Larger(slope, -slope) for slope in (*slopes, sympy.Add(*slopes))]
    return supremum(exact(sympy.Add(*sizes)), box)
