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
from typing import final

import numpy as np

from approximations.laws.discretization import Discretization
from approximations.solvers.collocation import collocation
from kernels.intensity.discrete import DiscreteIntensity
from statespaces.numerics import margins
from statespaces.numerics.arrays import EPSILON, Array, Indices, batches
from statespaces.numerics.matrices import apply

_RULE = collocation(12)
_UP_TO_NODES = _RULE.up_to(_RULE.nodes)
_UP_TO_CHECKS = _RULE.up_to(_RULE.checks)
_MAX_PASSES = 25
_MOST_PANELS_PER_BREAK = 20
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
        weights = _RULE.up_to(shares) * (shares > 0)[:, None]  # exactly 0 at an edge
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
        return np.asarray((self.entry_rates[:, panels] * _RULE.gauss.shapes(shares)).sum(axis=2))


def is_markov(discretization: Discretization[Hashable]) -> bool:
    """Tell whether the method applies: to closed sets of atoms, whose jumps all reset."""
    discrete = discretization.discrete
    if discrete.uses_duration or discrete.keeps or discrete.lost.any():
        return False
    return bool(discretization.basis.atomic.all())


def solve_on_panels(discretization: Discretization[Hashable], target: float) -> Panels | None:
    """Halve panels until the error is within the target. Return None if that is out of reach."""
    breaks = discretization.breaks.times
    edges = np.concatenate([[0], breaks, [discretization.span.length]])
    for _ in range(_MAX_PASSES):
        panels = _solve(discretization, edges)
        if panels.errors.sum() + panels.rounding <= target:
            return panels
        indicators = panels.indicators
        is_crowded = len(edges) > _MOST_PANELS_PER_BREAK * len(breaks)
        if panels.rounding > target or is_crowded or not np.isfinite(indicators).all():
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
    rates = _rates(discretization, edges, _RULE.nodes)
    masses = _collocate(discrete, edges, rates, discretization.start.weights)
    flows = masses.on_every_panel(_UP_TO_NODES)[discrete.sources] * rates
    entries = apply(discrete.resetting, flows)

    exits = discrete.by_source(rates)
    increments = exits @ _RULE.weights
    hazards = _Antiderivatives(edges, np.cumsum(increments, axis=1) - increments, exits)

    true_rates = _rates(discretization, edges, _RULE.checks)
    errors, indicators = _residual(discrete, masses, entries, exits, true_rates)
    return Panels(edges, masses, hazards, entries / np.diff(edges)[:, None], errors, indicators)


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
    """Solve m′ = Gm, for the generator G that acts on columns.

    On a panel that begins with m₀, the slopes k_s at the nodes solve k_s = G_s (m₀ + Σ_j A_sj k_j),
    where A integrates up to the nodes. They are linear in m₀, so many panels are solved at once.
    """
    size = len(start)
    unknowns = size * _RULE.count
    panel_count = len(edges) - 1
    unit_generators = discrete.unit_generators(discrete.resetting)
    beginnings = np.empty((size, panel_count))
    slopes = np.empty((size, panel_count, _RULE.count))
    masses = start
    for batch in batches(panel_count, unknowns**2):
        generators = np.einsum("abc,cps->psab", unit_generators, rates[:, batch])
        coupling = np.einsum("psab,sj->psajb", generators, _UP_TO_NODES)
        systems = np.eye(unknowns) - coupling.reshape(-1, unknowns, unknowns)
        responses = np.linalg.solve(systems, generators.reshape(-1, unknowns, size))
        for panel, response in enumerate(responses, start=batch.start):
            beginnings[:, panel] = masses
            slopes[:, panel] = (response @ masses).reshape(_RULE.count, size).T
            masses = masses + slopes[:, panel] @ _RULE.weights
    return _Antiderivatives(edges, beginnings, slopes)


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

    The drift counts once because totals are read from m, and again as the rates act on m − M.
    """
    m = masses.on_every_panel(_UP_TO_CHECKS)  # (element, panel, check)
    slopes = masses.slopes @ _RULE.to_checks.T
    entering = entries @ _RULE.to_checks.T
    leaving = (exits @ _RULE.to_checks.T) * m
    true_flows = m[discrete.sources] * true_rates

    misfit = _integral(entering - apply(discrete.resetting, true_flows))
    misfit += _integral(leaving - discrete.by_source(true_flows))
    drift = _integral(slopes - entering + leaving)

    largest_exits = np.abs(discrete.by_source(true_rates)).max(axis=(0, 2))
    cost_of_drift = margins.MARKOV_DRIFT_RATE * largest_exits  # (panel,)
    errors = misfit + drift + cost_of_drift * np.cumsum(drift)
    indicators = misfit + drift * (1 + cost_of_drift.sum())
    return errors, indicators


def _integral(gaps: Array) -> Array:
    """Bound ∫ Σ |gap| over each panel, from the values (element, panel, check)."""
    sizes = np.abs(gaps).sum(axis=0)
    return np.asarray(margins.MARKOV_PANEL_RESIDUAL * sizes @ _RULE.check_weights)
