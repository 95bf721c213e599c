"""The usual families of distributions, as graphs that a proof can read.

`apply` folds constants in floats, so no formula here combines two constants, unless the result is
exact. Each is a function of z = (x − loc)/scale, which is never constant.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple, final

import numpy as np
from scipy import special

from statespaces.expressions.graph.arithmetic import UNIT, ZERO, divided, minus, plus, scaled, times
from statespaces.expressions.graph.elementary import of, power
from statespaces.expressions.graph.enclosure import Enclosure
from statespaces.expressions.graph.node import DURATION, UNREAD, Node, apply, constant
from statespaces.expressions.graph.steps import LESS, where
from statespaces.proofs.ball import Ball
from statespaces.proofs.functions import gamma
from statespaces.proofs.functions.gaussian import ROOT_2_PI
from statespaces.proofs.functions.hazards import GammaHazard, LogNormalHazard
from statespaces.proofs.functions.rule import Special

# A whole gamma shape up to this has its hazard as a quotient of polynomials, analytic at 0.
_MOST_PHASES = 10
# The work grows with a gamma shape, and the powers in a density overflow.
_MOST_HAZARD_SHAPE = 10_000
_MOST_DENSITY_SHAPE = 100


@final
@dataclass(frozen=True)
class Constant(Special):
    """A number within `radius` of `mid`. Its argument only keeps `apply` from folding it."""

    mid: float
    radius: float

    def on_discs(self, *discs: Ball) -> Ball:
        return Ball(np.full(discs[0].shape, self.mid), np.array(self.radius))

    def on_intervals(self, *ranges: Enclosure) -> Enclosure:
        return self.on_discs(Ball.around(ranges[0])).ends


def _held(value: Ball, z: Node) -> Node:
    return apply(Constant(float(value.mid), float(value.radius)), z)


def _unfolded(value: Node, z: Node) -> Node:
    return value if value.value is None else _held(Ball.of(value.value), z)


class _Formulas(NamedTuple):
    """The functions of a standard member within its support, or None for those that are lacking."""

    pdf: Node | None
    sf: Node | None
    cdf: Node | None
    hazard: Node | None = None
    first: float = 0.0
    last: float = math.inf


def _power_less_one(z: Node, shape: float) -> Node:
    """Return z^(shape − 1). That difference is exact for a shape from ½ to 2⁵³."""
    if 0.5 <= shape <= 2**53:
        return power(z, constant(shape - 1))
    return divided(power(z, constant(shape)), z)


def _from_hazard(hazard: Node, integral: Node) -> _Formulas:
    exponent = minus(ZERO, integral)
    sf = of(np.exp, exponent)
    return _Formulas(times(hazard, sf), sf, minus(ZERO, of(np.expm1, exponent)), hazard)


def _exponential(z: Node) -> _Formulas:
    return _from_hazard(UNIT, z)


def _weibull(z: Node, c: float) -> _Formulas:
    return _from_hazard(scaled(c, _power_less_one(z, c)), power(z, constant(c)))


def _gompertz(z: Node, c: float) -> _Formulas:
    return _from_hazard(scaled(c, of(np.exp, z)), scaled(c, of(np.expm1, z)))


def _log_logistic(z: Node, c: float) -> _Formulas:
    odds = power(z, constant(c))
    total = plus(UNIT, odds)
    hazard = divided(scaled(c, _power_less_one(z, c)), total)
    return _Formulas(divided(hazard, total), divided(UNIT, total), divided(odds, total), hazard)


def _normal(z: Node) -> _Formulas:
    pdf = divided(of(np.exp, scaled(-0.5, times(z, z))), _held(ROOT_2_PI, z))
    return _Formulas(pdf, of(special.ndtr, minus(ZERO, z)), of(special.ndtr, z), first=-math.inf)


def _log_normal(z: Node, s: float) -> _Formulas:
    w = divided(of(np.log, z), constant(s))
    hazard = divided(apply(LogNormalHazard(s), w), constant(s))
    sf = of(special.ndtr, minus(ZERO, w))
    return _Formulas(times(hazard, sf), sf, of(special.ndtr, w), hazard)


def _scaled_gamma(z: Node, a: float) -> Node:
    """Return I_a = eᶻΓ(a, z), by I_(a+1) = zᵃ + a·I_a."""
    b, steps = gamma.split_shape(a)
    result = UNIT if b == 1 else apply(gamma.ScaledGamma(b), z)
    term = power(z, constant(b))
    for k in range(steps):
        result = plus(term, scaled(b + k, result))
        term = times(term, z)
    return result


def _gamma(z: Node, a: float) -> _Formulas:
    hazard = apply(GammaHazard(a), z) if 1 < a <= _MOST_HAZARD_SHAPE else None
    if a > _MOST_DENSITY_SHAPE:
        return _Formulas(None, None, None, hazard)
    rise = _power_less_one(z, a)
    rest = _scaled_gamma(z, a)
    if a < 1 or (a.is_integer() and a <= _MOST_PHASES):
        hazard = divided(rise, rest)
    decay = of(np.exp, minus(ZERO, z))
    total = _held(gamma.complete(a), z)
    sf = divided(times(rest, decay), total)
    return _Formulas(divided(times(rise, decay), total), sf, minus(UNIT, sf), hazard)


def _chi_squared(z: Node, df: float) -> _Formulas:
    pdf, sf, cdf, hazard, *_ = _gamma(scaled(0.5, z), df / 2)
    return _Formulas(pdf and scaled(0.5, pdf), sf, cdf, hazard and scaled(0.5, hazard))


def _uniform(z: Node) -> _Formulas:
    return _Formulas(UNIT, minus(UNIT, z), z, last=1.0)


def _binomial_tail(p: Node, q: Node, least: int, count: int) -> Node:
    """Return the chance of at least so many successes, each of chance p = 1 − q."""
    terms = (
        scaled(math.comb(count, k), times(power(p, constant(k)), power(q, constant(count - k))))
        for k in range(least, count + 1)
    )
    return reduce(plus, terms)


def _beta(z: Node, a: float, b: float) -> _Formulas:
    if a + b > _MOST_DENSITY_SHAPE:
        return _Formulas(None, None, None)
    rest = minus(UNIT, z)
    product = times(_power_less_one(z, a), _power_less_one(rest, b))
    pdf = divided(product, _held(gamma.beta(a, b), z))
    count = int(a + b) - 1
    if not (a.is_integer() and b.is_integer() and math.comb(count, count // 2) < 2**53):
        return _Formulas(pdf, None, None, last=1.0)
    sf = _binomial_tail(rest, z, int(b), count)
    return _Formulas(pdf, sf, _binomial_tail(z, rest, int(a), count), last=1.0)


_FAMILIES: dict[str, Callable[..., _Formulas]] = {
    "beta": _beta,
    "chi2": _chi_squared,
    "erlang": _gamma,
    "expon": _exponential,
    "fisk": _log_logistic,
    "gamma": _gamma,
    "gompertz": _gompertz,
    "lognorm": _log_normal,
    "norm": _normal,
    "uniform": _uniform,
    "weibull_min": _weibull,
}
# The values before and after the support.
_OUTSIDE = {"pdf": (ZERO, ZERO), "sf": (UNIT, ZERO), "cdf": (ZERO, UNIT), "hazard": (ZERO, ZERO)}


def name_of(family: object) -> str | None:
    """Name a family of SciPy's that has formulas. A subclass, or another support, has none."""
    for name in _FAMILIES:
        known = getattr(sys.modules.get("scipy.stats"), name, None)
        if known is not None and type(family) is type(known):
            is_same = all(getattr(family, end) == getattr(known, end) for end in "ab")
            return name if is_same else None
    return None


def formula(family: str, function: str, x: Node, *parameters: Node) -> Node | None:
    """Return the `pdf`, `sf`, `cdf` or `hazard` at x, for some shapes, a loc and a scale.

    The shapes must be constant, and some other argument must not be. Nor is the result, so it can
    take the place of a node without being folded into its neighbours.
    """
    *nodes, loc, scale = parameters
    shapes = [node.value for node in nodes if node.value and 1e-100 < node.value < 1e100]
    if len(shapes) < len(nodes) or not (scale.value is None or scale.value > 0):
        return None
    z = divided(minus(x, loc), scale)
    if x.value is not None and loc.value is not None and loc is not ZERO:
        z = minus(divided(x, scale), divided(loc, scale))
    if z is ZERO:  # `divided` has dropped the scale
        return None
    with np.errstate(all="ignore"):
        formulas = _FAMILIES[family](z, *shapes)
    value: Node | None = getattr(formulas, function)
    if value is None:
        return None
    if function in ("pdf", "hazard"):
        value = divided(_unfolded(value, z), scale)
    before, after = _OUTSIDE[function]
    if formulas.last < math.inf:
        value = where(apply(LESS, constant(formulas.last), z), after, value)
    if formulas.first == 0 and not (x.name == DURATION and loc is ZERO):
        value = where(apply(LESS, x, loc), before, value)
    return where(apply(LESS, ZERO, scale), _unfolded(value, z), UNREAD)
