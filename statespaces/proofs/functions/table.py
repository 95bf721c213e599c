"""The rule of each elementary function that a proof can read."""

from __future__ import annotations

from functools import partial

import numpy as np

from statespaces.proofs.functions import circular, exponential
from statespaces.proofs.functions.rule import Rule

RULES: dict[np.ufunc, Rule] = {
    np.exp: Rule(exponential.exp, exponential.exp_range),
    np.expm1: Rule(exponential.expm1, exponential.expm1_range),
    np.log: Rule(exponential.log, exponential.log_range),
    np.log1p: Rule(exponential.log1p, exponential.log1p_range),
    np.sqrt: Rule(exponential.sqrt, exponential.sqrt_range),
    np.sin: Rule(partial(circular.wave, 0), partial(circular.wave_range, 0)),
    np.cos: Rule(partial(circular.wave, 1), partial(circular.wave_range, 1)),
}
