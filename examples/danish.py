"""The disability model of Bladt, Minca and Peralta, which other examples import.

The paper gives no parameters. These are Danish rates for men, from the repository
gardepeter/livsprojekt.
"""

import numpy as np

from kernels import Intensity
from statespaces import FiniteSpace
from valuation import Annuity, Contract, LumpSum


def danish_rates(xp=np):
    """Return the rates in NumPy's arithmetic, or in that of a library like it."""

    def onset(t, u):
        coefficients = xp.array([-6.8007e-7, 1.4922e-4, -0.012798, 0.53371, -10.66927, 72.53851])
        return xp.exp(xp.polyval(coefficients, xp.clip(t, 25, 67)))

    def mortality(t, u):
        return 0.0005 + 10 ** (5.728 - 10 + 0.038 * t)

    def recovery(t, u):
        later = xp.where(u <= 2, 0.3766531 - 0.7642786 * u, -0.4808001 - 0.335552 * u)
        recent = xp.where(u <= 0.2291667, -0.9148875 + 4.8715347 * u, later) - 0.0309126 * t
        return xp.exp(xp.where(u <= 5, recent, -0.042168 - 0.092455 * t))

    def disabled_mortality(t, u):
        recent = -6.1057464 + 0.0635736 * t - 0.2891195 * u
        return xp.exp(xp.where(u <= 5, recent, -11.9169277 + 0.1356766 * t))

    return {
        ("active", "disabled"): onset,
        ("active", "dead"): mortality,
        ("disabled", "active"): recovery,
        ("disabled", "dead"): disabled_mortality,
    }


def intensity():
    states = FiniteSpace(["active", "disabled", "dead"])
    return Intensity.from_rates(states, danish_rates())


def payment_sets():
    """Return the paper's two contracts, for an insured of 40."""
    lump_sums = [LumpSum("active", {"disabled", "dead"}, 1.0), LumpSum("disabled", "dead", 1.0)]
    by_time = Annuity("disabled", lambda t, u: np.exp(-(t - 40) / 5) / 100, between=(41, 44))
    by_onset = Annuity(
        "disabled", lambda t, u: np.exp(-(t - 40 - u) / 5) / 100, waiting=0.1, between=(41, 44)
    )
    return {"first": Contract([by_time, *lump_sums]), "second": Contract([by_onset, *lump_sums])}
