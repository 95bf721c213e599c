"""The rule of each elementary function that a proof can read."""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy import special

from statespaces.proofs.functions import circular, composed, exponential, gamma, gaussian, inverse
from statespaces.proofs.functions.rule import Rule

RULES: dict[np.ufunc, Rule] = {
    np.exp: Rule(exponential.exp, exponential.exp_range),
    np.expm1: Rule(exponential.expm1, exponential.expm1_range),
    np.log: Rule(exponential.log, exponential.log_range),
    np.log1p: Rule(exponential.log1p, exponential.log1p_range),
    np.sqrt: Rule(exponential.sqrt, exponential.sqrt_range),
    np.sin: Rule(partial(circular.wave, 0), partial(circular.wave_range, 0)),
    np.cos: Rule(partial(circular.wave, 1), partial(circular.wave_range, 1)),
    np.exp2: Rule(composed.exp2, composed.exp2_range),
    np.log2: Rule(composed.log2, composed.log2_range),
    np.log10: Rule(composed.log10, composed.log10_range),
    np.cbrt: Rule(composed.cbrt, composed.cbrt_range),
    np.sinh: Rule(composed.sinh, composed.sinh_range),
    np.cosh: Rule(composed.cosh, composed.cosh_range),
    np.tanh: Rule(composed.tanh, composed.tanh_range),
    np.arctanh: Rule(composed.arctanh, composed.arctanh_range),
    special.expit: Rule(composed.expit, composed.expit_range),
    special.logit: Rule(composed.logit, composed.logit_range),
    np.arctan: Rule(inverse.arctan, inverse.arctan_range),
    np.arcsin: Rule(inverse.arcsin, inverse.arcsin_range),
    np.arccos: Rule(inverse.arccos, inverse.arccos_range),
    np.arcsinh: Rule(inverse.arcsinh, inverse.arcsinh_range),
    special.erf: Rule(gaussian.erf, gaussian.erf_range),
    special.erfc: Rule(gaussian.erfc, gaussian.erfc_range),
    special.ndtr: Rule(gaussian.ndtr, gaussian.ndtr_range),
    special.exp1: Rule(gamma.exp1, gamma.exp1_range),
}
