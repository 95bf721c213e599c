"""Rates that ignore the duration, in time linear in the number of their breaks.

The masses m then solve a linear ODE, and a sojourn from r to t survives with exp(H(r) − H(t)) for
the cumulative exit rate H. So panels of time hold the whole law, and no patches are needed.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import final

import numpy as np

from approximations.laws.solution import Field
from approximations.plane.span import Span
from approximations.solvers.collocation import rule_of
from kernels.intensity.discrete import DiscreteIntensity
from statespaces.numerics.arrays import EPSILON, Array, Indices, batches
from statespaces.numerics.matrices import Matrix, apply, dense

_RULE = rule_of(12)
_TO_NODES, _TO_CHECKS = (_RULE.weights - rest for rest in (_RULE.from_nodes, _RULE.from_checks))
_MAX_PASSES = 25
_MARGIN = 2.0


@final
@dataclass(frozen=True)
class _Integrals:
    """Functions of time: their values (row, panel) as panels begin, and slopes at the nodes."""

    edges: Array
    beginnings: Array
    slopes: Array

    def __call__(self, elapsed: Array) -> Array:
        panels, shares = _locate(self.edges, elapsed)
        weights = (_RULE.weights - _RULE.remaining(shares)) * (shares > 0)[:, None]
        return np.asarray(
            self.beginnings[:, panels] + (self.slopes[:, panels] * weights).sum(axis=2)
        )


@final
@dataclass(frozen=True)
class Panels:
    """An approximate law, with the integral of its residual on each panel."""

    masses: _Integrals
    hazards: _Integrals
    entries: Array  # (element, panel, node): the entry rate
    errors: Array

    @staticmethod
    def within(
        tolerance: float, discrete: DiscreteIntensity, span: Span, breaks: Array, start: Array
    ) -> Panels | None:
        """Halve panels until the tolerance is met, or give up."""
        edges = np.concatenate([[0], breaks, [span.length]])
        for _ in range(_MAX_PASSES):
            law, own = _solve(discrete, span, edges, start)
            if law.errors.sum() + law.rounding <= tolerance:
                return law
            if (
                law.rounding > tolerance
                or len(edges) > 20 * len(breaks)
                or not np.isfinite(own).all()
            ):
                break
            edges = np.union1d(edges, ((edges[1:] + edges[:-1]) / 2)[own >= own.max() / 30])
        return None

    @property
    def rounding(self) -> float:
        return 16 * EPSILON * float(len(self.errors) ** 0.5 + self.hazards.beginnings.max() + 1)


@final
class PanelMasses(Field):
    def __init__(self, law: Panels, readout: Matrix | None) -> None:
        self._masses, self._hazards, self._entries = law.masses, law.hazards, law.entries
        self._readout, self.rows = readout, (law.entries if readout is None else readout).shape[0]

    def totals(self, elapsed: Array) -> Array:
        return self._read(self._masses(elapsed))

    def atom(self, elapsed: Array) -> Array:
        return self._read(self._masses.beginnings[:, :1] * np.exp(-self._hazards(elapsed)))

    def density(self, entries: Array, durations: Array) -> Array:
        panels, shares = _locate(self._masses.edges, entries)
        rates = (self._entries[:, panels] * _RULE.gauss.shapes(shares)).sum(axis=2)
        return self._read(
            rates * np.exp(self._hazards(entries) - self._hazards(entries + durations))
        )

    def _read(self, weights: Array) -> Array:
        return weights if self._readout is None else apply(self._readout, weights)


def _locate(edges: Array, elapsed: Array) -> tuple[Indices, Array]:
    panels = np.searchsorted(edges[1:-1], elapsed, side="right")
    return panels, ((elapsed - edges[panels]) / (edges[panels + 1] - edges[panels])).clip(0, 1)


def _solve(
    discrete: DiscreteIntensity, span: Span, edges: Array, start: Array
) -> tuple[Panels, Array]:
    """Return the law on these panels, and what each panel itself adds to the residual."""
    widths = np.diff(edges)[:, None]

    def steps(shares: Array) -> Array:
        margin = np.minimum(span.resolution, widths / 2)
        times = span.time(edges[:-1, None] + (widths * shares).clip(margin, widths - margin))
        return discrete.rates(times.ravel(), np.array(1.0)).reshape(-1, *times.shape) * widths

    at_nodes, at_checks = steps(_RULE.nodes), steps(_RULE.checks)
    masses, exits = _masses(discrete, edges, at_nodes, start), discrete.by_source(at_nodes)
    nodal, checked = (
        masses.beginnings[..., None] + masses.slopes @ x.T for x in (_TO_NODES, _TO_CHECKS)
    )
    entries = apply(discrete.resetting, nodal[discrete.sources] * at_nodes)
    entering, leaving, slopes = (x @ _RULE.to_checks.T for x in (entries, exits, masses.slopes))
    flows = checked[discrete.sources] * at_checks
    drift, misfit = (
        _MARGIN * np.abs(gaps).sum(axis=(0, 1)) @ _RULE.check_weights
        for gaps in (
            [slopes - entering + leaving * checked],
            [
                entering - apply(discrete.resetting, flows),
                leaving * checked - discrete.by_source(flows),
            ],
        )
    )
    # The law's own totals drift from the polynomial masses, and that much of it jumps amiss.
    jumps, wholes = (
        2 * np.abs(discrete.by_source(at_checks)).max(axis=(0, 2)),
        exits @ _RULE.weights,
    )
    hazards = _Integrals(edges, np.cumsum(wholes, axis=1) - wholes, exits)
    errors = misfit + drift + jumps * np.cumsum(drift)
    return Panels(masses, hazards, entries / widths, errors), misfit + drift * (1 + jumps.sum())


def _masses(discrete: DiscreteIntensity, edges: Array, steps: Array, start: Array) -> _Integrals:
    """Solve the ODE by collocation, for rates (channel, panel, node) times the widths."""
    size, count = len(start), _RULE.count
    sources = np.eye(size)[:, discrete.sources]
    effects = (dense(discrete.resetting) - sources)[:, None] * sources
    beginnings, slopes = np.empty((size, len(edges) - 1)), np.empty((size, len(edges) - 1, count))
    for batch in batches(len(edges) - 1, (size * count) ** 2):
        generators = np.einsum("abe,eps->psab", effects, steps[:, batch])
        system = np.einsum("psab,sj->psajb", generators, _TO_NODES).reshape(-1, *[size * count] * 2)
        units = np.linalg.solve(
            np.eye(size * count) - system, generators.reshape(-1, size * count, size)
        )
        for panel, unit in enumerate(units, start=batch.start):
            beginnings[:, panel], slopes[:, panel] = start, (unit @ start).reshape(count, size).T
            start = start + slopes[:, panel] @ _RULE.weights
    return _Integrals(edges, beginnings, slopes)
