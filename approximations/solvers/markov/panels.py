"""Rates that ignore the duration, in time linear in the number of their breaks.

The masses m then solve the linear ODE m′ = a − λm, with the entry rate a = mR. A sojourn from r to
t survives with exp(H(r) − H(t)), for the cumulative hazard H = ∫λ. So m, a and H, as polynomials on
panels of time, hold the whole law. They are found by Gauss collocation, and the panels with the
largest residuals are halved.

Within a panel, rates and slopes are per unit of the panel: they are multiplied by its width.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from functools import partial
from typing import final

import numpy as np

from approximations.laws.discretization import Discretization
from approximations.solvers.markov.steps import RULE, UP_TO_NODES, slopes_by_panel
from kernels.intensity.discrete import DiscreteIntensity
from statespaces import Basis
from statespaces.numerics import margins
from statespaces.numerics.arrays import EPSILON, Array, Indices
from statespaces.numerics.matrices import absolute, apply, transpose

_UP_TO_CHECKS = RULE.up_to(RULE.checks)
_MAX_PASSES = 25
_MOST_PANELS = 400
_MOST_PANELS_PER_BREAK = 20
# About so many arrays with a number for each node, element and channel are held at once.
_ARRAYS = 8
# A panel is halved if it adds at least this share of what the worst one adds to the residual.
_WORTH_HALVING = 1 / 30


@final
@dataclass(frozen=True)
class _Antiderivatives:
    """Functions of the elapsed time whose slopes are polynomials on panels."""

    edges: Array
    beginnings: Array  # (element, panel): the value as each panel begins
    slopes: Array  # (element, panel, node)

    def __call__(self, elapsed: Array) -> Array:
        panels, shares = _locate(self.edges, elapsed)
        weights = RULE.up_to(shares) * (shares > 0)[:, None]  # exactly 0 at an edge
        gains = (self.slopes[:, panels] * weights).sum(axis=2)
        return np.asarray(self.beginnings[:, panels] + gains)

    def on_every_panel(self, up_to: Array) -> Array:
        """Return (element, panel, x), given the weights (x, node) that integrate up to each x."""
        return np.asarray(self.beginnings[..., None] + self.slopes @ up_to.T)


@final
@dataclass(frozen=True)
class Panels:
    """An approximate law on panels of time, with its residual."""

    edges: Array
    masses: _Antiderivatives  # m
    hazards: _Antiderivatives  # H
    entry_rates: Array  # (element, panel, node): a, per unit of time
    total_flows: Array  # (channel,): over the whole span
    errors: Array  # (panel,): the integral of the residual over each
    indicators: Array  # (panel,): what each adds to the errors, its own and the later ones

    @property
    def rounding(self) -> float:
        """Bound the rounding of the steps from panel to panel, and of the differences of H."""
        units = len(self.errors) ** 0.5 + self.hazards.beginnings.max() + 1
        return margins.MARKOV_ROUNDING * EPSILON * float(units)

    def entry_rate(self, elapsed: Array) -> Array:
        """Return a, as (element, time)."""
        panels, shares = _locate(self.edges, elapsed)
        return np.asarray((self.entry_rates[:, panels] * RULE.gauss.shapes(shares)).sum(axis=2))


def is_markov(discretization: Discretization[Hashable]) -> bool:
    """Tell whether the method applies: to rates that ignore the duration, of jumps that reset."""
    discrete = discretization.discrete
    return bool(discretization.span.length) and not (discrete.uses_duration or discrete.keeps)


def solve_on_panels(
    discretization: Discretization[Hashable], target: float, earlier: Panels | None = None
) -> Panels | None:
    """Halve panels until the error is within the target. Return None if that is out of reach.

    The panels of an `earlier` solution on another basis are a good place to begin.
    """
    breaks = discretization.breaks.times
    ends = [0, discretization.span.length]
    edges = np.union1d(breaks, ends if earlier is None else earlier.edges)
    numbers = _ARRAYS * RULE.count * discretization.discrete.width  # for each panel
    affordable = discretization.problem.limits.memory / (8 * numbers)
    most_panels = min(max(_MOST_PANELS_PER_BREAK * len(breaks), _MOST_PANELS), affordable)
    for _ in range(_MAX_PASSES):
        if len(edges) > most_panels:
            return None
        panels = _solve(discretization, edges)
        if panels.errors.sum() + panels.rounding <= target:
            return panels
        indicators = panels.indicators
        if panels.rounding > target or not np.isfinite(indicators).all():
            return None
        middles = (edges[1:] + edges[:-1]) / 2
        edges = np.union1d(edges, middles[indicators >= _WORTH_HALVING * indicators.max()])
    return None


def _locate(edges: Array, elapsed: Array) -> tuple[Indices, Array]:
    """Return the panel of each time, and the share of it that has passed."""
    panels = np.searchsorted(edges[1:-1], elapsed, side="right")
    shares = (elapsed - edges[panels]) / (edges[panels + 1] - edges[panels])
    return panels, shares.clip(0, 1)


def _solve(discretization: Discretization[Hashable], edges: Array) -> Panels:
    discrete = discretization.discrete
    rates = _rates(discretization, edges, RULE.nodes)
    masses = _collocate(discrete, edges, rates, discretization.start.weights)
    flows = masses.on_every_panel(UP_TO_NODES)[discrete.sources] * rates
    entries = apply(discrete.resetting, flows)

    exits = discrete.by_source(rates)
    increments = exits @ RULE.weights
    hazards = _Antiderivatives(edges, np.cumsum(increments, axis=1) - increments, exits)

    true_rates = _rates(discretization, edges, RULE.checks)
    errors, indicators = _residual(discrete, masses, entries, exits, true_rates)
    entry_rates = entries / np.diff(edges)[:, None]
    total_flows = np.abs(flows).sum(axis=1) @ RULE.weights
    return Panels(edges, masses, hazards, entry_rates, total_flows, errors, indicators)


def _rates(discretization: Discretization[Hashable], edges: Array, shares: Array) -> Array:
    """Return the rates (channel, panel, share), read where rounding cannot cross a break."""
    span = discretization.span
    widths = np.diff(edges)[:, None]
    inset = np.minimum(span.resolution, widths / 2)
    t = span.time(edges[:-1, None] + (widths * shares).clip(inset, widths - inset))
    rates = discretization.discrete.rates(t.ravel(), np.array(1.0))  # any duration will do
    return np.asarray(rates.reshape(-1, *t.shape) * widths)


def _collocate(
    discrete: DiscreteIntensity, edges: Array, rates: Array, start: Array
) -> _Antiderivatives:
    slopes = np.stack(list(slopes_by_panel(discrete, rates, start)), axis=1)
    steps = np.column_stack([start, slopes[:, :-1] @ RULE.weights])
    return _Antiderivatives(edges, np.cumsum(steps, axis=1), slopes)


def _residual(
    discrete: DiscreteIntensity,
    masses: _Antiderivatives,
    entries: Array,
    exits: Array,
    true_rates: Array,
) -> tuple[Array, Array]:
    """Return the `errors` and the `indicators` of `Panels`, from the true rates at the checks.

    The law is built from the polynomials ã of the `entries` and λ̃ of the `exits`. Its total over
    the durations solves M′ = ã − λ̃M, and its residual is |ã − MR| + |(λ̃ − λ)M|. That is measured

        as the misfit    |ã − mR| + |(λ̃ − λ)m|,    with the polynomial m in the place of M,
        and the drift    |m′ − ã + λ̃m|,            whose integral bounds |m − M|.

    The drift counts once because totals are read from m, and again as the rates act on d = m − M.
    Since d′ = drift − λ̃d, each element is drained of it once: ∫ λ|d| ≤ ∫ |drift| + ∫ |λ̃ − λ||d|.
    """
    integral = partial(_integral, discrete.basis)
    m = masses.on_every_panel(_UP_TO_CHECKS)  # (element, panel, check)
    slopes = masses.slopes @ RULE.to_checks.T
    entering = entries @ RULE.to_checks.T
    exit_rates = exits @ RULE.to_checks.T
    true_flows = m[discrete.sources] * true_rates
    misfit = integral(entering - apply(discrete.resetting, true_flows))
    misfit += integral(exit_rates * m - discrete.by_source(true_flows))
    drift = integral(slopes - entering + exit_rates * m)

    arriving = apply(transpose(absolute(discrete.resetting)), discrete.basis.norms)
    gain = float(arriving.max(initial=1))  # the largest norm of a jump's column
    rate_errors = np.abs(exit_rates - discrete.by_source(true_rates)).max(axis=(0, 2))
    cost_of_drift = margins.MARKOV_DRIFT_RATE * (1 + gain) * rate_errors  # (panel,)
    errors = misfit + (1 + gain) * drift + cost_of_drift * np.cumsum(drift)
    indicators = misfit + drift * (1 + gain + cost_of_drift.sum())
    return errors, indicators


def _integral(basis: Basis[Hashable], gaps: Array) -> Array:
    """Bound ∫ ‖gap‖ over each panel, from the values (element, panel, check)."""
    sizes = basis.variation_bound(gaps)
    return np.asarray(margins.MARKOV_PANEL_RESIDUAL * sizes @ RULE.check_weights)
