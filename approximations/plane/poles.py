"""The mass of a pole within rounding of a break, extrapolated from rates further away.

Near a pole a rate is about A·d^(−p) + B at the distance d. Differences drop B, so three distances
in the ratios 1 : 4 : 16 give the exponent:

    (near − middle) / (middle − far) = 4^p.

The mass within the distance h is A·h^(1−p)/(1−p). If `near` is read at c·h, then A ≤ near·(c·h)^p,
so that mass is at most near·c^p·h/(1−p).
"""

from __future__ import annotations

import numpy as np

from approximations.plane.span import Span
from kernels.intensity.discrete import DiscreteIntensity
from statespaces.numerics import margins
from statespaces.numerics.arrays import Array

# The three distances, as multiples of h. So far from a break, rounding has little effect.
DISTANCES = 64 * 4.0 ** np.arange(3)
# From this exponent on, a pole is taken not to be integrable.
_STRONGEST_POLE = 0.99


def pole_masses(rates: Array, width: float) -> Array:
    """Return the mass within h = `width` of a pole, or 0 if there is none.

    The rates (…, distance) are read at the `DISTANCES`.
    """
    near, middle, far = np.moveaxis(rates, -1, 0)
    is_pole = (near - middle > 1e-3 * near) & (middle - far > 1e-4 * near)
    if not is_pole.any():
        return np.zeros(near.shape)
    with np.errstate(all="ignore"):
        exponent = np.maximum(np.log((near - middle) / (middle - far)) / np.log(4), 0)
        masses = near * DISTANCES[0] ** exponent * width / (1 - exponent)
    masses = np.where(exponent < _STRONGEST_POLE, margins.EXTRAPOLATED_POLE_MASS * masses, np.inf)
    return np.where(is_pole, masses, 0)


def follows_pole(early: DiscreteIntensity, span: Span) -> bool:
    """Tell whether rates that take the time elapsed still grow as a power, far below rounding."""
    nearest = 1e-60 * span.length
    elapsed = nearest * DISTANCES
    try:
        rates = early.rates(elapsed, np.full(len(elapsed), span.duration + elapsed[0]))
    except ValueError:
        return False
    return bool(0 < pole_masses(rates, nearest).max() < 1e-3)
