"""Quadrature rules that are cut where an integrand is not smooth."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, roots_legendre


class Rule(NamedTuple):
    """A rule on [0, 1]. `rests` is 1 − nodes with all its digits, for a pole at the right end."""

    nodes: np.ndarray
    rests: np.ndarray
    weights: np.ndarray


def gauss(count):
    nodes, weights = roots_legendre(count)
    return Rule((1 + nodes) / 2, (1 - nodes) / 2, weights / 2)


def tanh_sinh(per_unit):
    """A rule that is not slowed by poles or boundary layers at its ends."""
    steps = np.arange(-4 * per_unit, 4 * per_unit + 1) / per_unit
    nodes, rests = expit(np.pi * np.sinh(steps)), expit(-np.pi * np.sinh(steps))
    return Rule(nodes, rests, np.pi * np.cosh(steps) * nodes * rests / per_unit)


def over_each(rule, lengths, cuts):
    """Return (owner, node, length − node, weight) on each [0, length], cut at its row of cuts."""
    ends = lengths[:, None]
    edges = np.sort(np.hstack([0 * ends, np.clip(cuts, 0, ends), ends]))
    owners, pieces = np.nonzero(np.diff(edges) > 0)
    low, high = edges[owners, pieces, None], edges[owners, pieces + 1, None]
    width = high - low
    nodes, rests = low + width * rule.nodes, (ends[owners] - high) + width * rule.rests
    weights = width * rule.weights
    return np.repeat(owners, len(rule.nodes)), nodes.ravel(), rests.ravel(), weights.ravel()


def over(rule, length, cuts):
    """Return (node, length − node, weight) on [0, length]."""
    return over_each(rule, np.array([length]), np.array([cuts], dtype=float))[1:]


def between(rule, cuts):
    """Return (node, weight) from the first of some rising cuts to the last."""
    widths = np.diff(cuts)[:, None]
    return (cuts[:-1, None] + widths * rule.nodes).ravel(), (widths * rule.weights).ravel()


def along_sojourns(births, time_cuts, duration_cuts):
    """Return, for each birth, the ages at which its sojourn meets a cut."""
    fixed = np.tile(np.array(duration_cuts, dtype=float), (len(births), 1))
    return np.hstack([np.array(time_cuts, dtype=float) - births[:, None], fixed])
