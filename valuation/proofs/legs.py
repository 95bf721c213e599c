"""The value of a leg under a certificate, and how far that is from the true value."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple, final

import numpy as np

from approximations.laws.solution import SOURCES
from approximations.proofs.certificate import Certificate
from approximations.proofs.plane import elapsed_at, exact
from approximations.proofs.snapshot import (
    Snapshot,
    atom_at,
    atoms_of,
    densities_of,
    on_line,
    section,
)
from statespaces import Between, Points
from statespaces.expressions.graph.node import DURATION, ENTRY, TIME, Node, variable
from statespaces.numerics.arrays import Array, largest_from
from statespaces.proofs.ball import Ball, above, total
from statespaces.proofs.boxes import Boxes
from statespaces.proofs.elements import Elements
from statespaces.proofs.indicators import both, in_window
from statespaces.proofs.pairing import Weights
from statespaces.proofs.refusal import ProofError
from statespaces.proofs.sites import Sites, sites_of
from statespaces.sets import EVERYTHING
from statespaces.spaces.space import is_covered
from valuation.contracts.legs import Leg
from valuation.contracts.timings import AtDuration, Continuously, OnDates, OnJumps
from valuation.proofs.counts import most_jumps
from valuation.proofs.flows import paid_flows, paid_pairs
from valuation.proofs.suprema import largest, rectangles
from valuation.proofs.worth import Stretches, bands, products

# The share of what the law's bound costs that the quadrature of a value may add.
_SHARE = 0.02


@final
@dataclass(frozen=True)
class Appraisal:
    """The true value is within the sum of `errors`, by `SOURCES`, of the disc `value`.

    From the start, the payments are worth at most `worth`, whatever their signs.
    """

    value: Ball
    errors: Array
    worth: float


class _Integral(NamedTuple):
    """Of the amount on some sites, times a factor, against some weights."""

    weights: Weights
    groups: Sequence[Sites]
    factor: Node


@final
class Appraiser:
    """One leg, discounted by the graph `discount`."""

    def __init__(self, leg: Leg, certificate: Certificate, discount: Node) -> None:
        self._leg = leg
        self._certificate = certificate
        self._model = certificate.model
        self._span = certificate.plane.span
        self._discount = discount
        self._stretches = Stretches(self._span)
        self._window = leg.timing.window
        self._in_window = both(in_window(self._window, variable(DURATION)), discount)
        self._factor = both(in_window(Between(*leg.timing.period), variable(TIME)), self._in_window)

    def appraise(self, dates: Array) -> Appraisal:
        """The `dates` are those at which the leg is paid with a positive probability."""
        match self._leg.timing:
            case Continuously():
                return self._of_annuity()
            case OnJumps():
                return self._of_jumps()
            case OnDates():
                return self._of_dates(dates)
            case AtDuration() as timing:
                return self._of_milestone(timing.duration, pays_start=bool(len(dates)))
        raise ProofError(f"no bound can be proved for payments at the times {self._leg.timing!r}.")

    def _of_annuity(self) -> Appraisal:
        stretches = self._stretches
        worth = stretches.integrals(stretches.sizes(self._everywhere, self._factor, self._window))
        errors = stretches.weighed(self._certificate.of_law, worth)
        masses = Weights(self._certificate.plane.boxes, self._certificate.masses)
        return self._appraisal([_Integral(masses, self._sites, self._factor)], errors, worth[0])

    def _of_jumps(self) -> Appraisal:
        """The flows stand for masses times rates, so this is an annuity on them."""
        certificate = self._certificate
        if self._leg.reads_target:
            pairs, groups = paid_pairs(self._certificate, self._leg)
            integrals = [_Integral(pairs, groups, self._factor)]
        else:
            groups = self._everywhere
            flows = paid_flows(self._certificate, self._leg, self._sites)
            integrals = [_Integral(weights, self._sites, self._factor) for weights in flows]
        stretches = self._stretches
        sizes = stretches.sizes(groups, self._factor, self._window)
        rates, count = most_jumps(self._model, self._leg.sets, stretches.edges)
        by_rate = stretches.integrals(products(sizes, rates))
        worth = np.fmin(by_rate, products(count, largest_from(sizes)))
        errors = stretches.weighed(self._certificate.of_law, worth)
        reads_cells = any(sites.cells for sites in integrals[0].groups) if integrals else False
        of_flows = certificate.of_flows_by_source if reads_cells else certificate.of_flows
        errors += stretches.weighed(of_flows, largest_from(sizes))
        return self._appraisal(integrals, errors, worth[0])

    def _of_dates(self, dates: Array) -> Appraisal:
        """Each payment is off by at most its size times the bound on the law then."""
        span = self._span
        snapshots = [Snapshot.of(self._certificate, t) for t in dates.tolist()]
        if not snapshots:
            return Appraisal(Ball.of(0.0), np.zeros(len(SOURCES)), 0.0)
        atoms = atoms_of(snapshots)
        counts = span.in_window(atoms.boxes.corners[DURATION].mid, self._window)
        atoms = replace(atoms, coefficients=Ball.where(counts[:, None], atoms.coefficients, 0.0))
        times = np.array([snapshot.t for snapshot in snapshots])
        sizes = np.where(
            counts, largest(self._everywhere, atoms.boxes, len(times), self._discount), 0
        )
        spread = rectangles(span, times[:, None], bands(self._window, float(above(span.length))))
        sizes = np.maximum(sizes, largest(self._everywhere, spread, len(times), self._in_window))
        bounds = [self._certificate.bound(elapsed_at(span, t)) for t in times.tolist()]
        parts = np.array([[bound[source] for source in SOURCES] for bound in bounds])
        integrals = [
            _Integral(atoms, self._sites, self._discount),
            _Integral(densities_of(snapshots)[0], self._sites, self._in_window),
        ]
        return self._appraisal(integrals, total(products(parts, sizes[:, None]), 0), total(sizes))

    def _of_milestone(self, duration: float, pays_start: bool) -> Appraisal:
        """Each cohort is paid as it crosses a line, and the start's sojourn at one instant."""
        stretches = self._stretches
        integrals = [_Integral(self._crossing(duration), self._sites, self._factor)]
        sizes = stretches.sizes(self._everywhere, self._factor, Between(duration, duration))
        if pays_start:
            atom = self._start_at(duration)
            integrals.append(_Integral(atom, self._sites, self._discount))
            sizes = np.maximum(sizes, largest(self._everywhere, atom.boxes, 1, self._discount))
        worth = products(stretches.crossings(duration), largest_from(sizes))
        errors = stretches.weighed(self._certificate.of_law, worth)
        return self._appraisal(integrals, errors, worth[0])

    def _crossing(self, duration: float) -> Weights:
        plane = self._certificate.plane
        level = Fraction(duration)
        patches = plane.durations.reaching(level)
        later = patches[plane.strips[patches] > 0]
        profile = section(self._certificate, plane.durations, level, later)
        durations = Ball.of(np.full((len(profile), 1), duration))
        return on_line(profile, self._span, Ball.rounded(profile.ends + exact(duration)), durations)

    def _start_at(self, duration: float) -> Weights:
        span = self._span
        wait = Fraction(duration) - Fraction(span.duration)
        elapsed = min(max(wait, Fraction(0)), elapsed_at(span, span.last))
        time = Ball.rounded(elapsed + Fraction(span.first))[None]
        point = Boxes.points(
            1, {TIME: time, DURATION: Ball.of([duration]), ENTRY: Ball.of([span.entry])}
        )
        return Weights(point, atom_at(self._certificate, elapsed)[None])

    def _appraisal(self, integrals: Sequence[_Integral], errors: Array, worth: Array) -> Appraisal:
        if not np.isfinite(worth):
            raise ProofError(
                f"no bound can be proved with {self._leg.amount.name}, as what it can still be "
                "worth has no enclosure; keep amounts finite, and rates too but at the duration 0."
            )
        budget = max(_SHARE * errors.sum(), 1e-14 * float(worth)) / max(len(integrals), 1)
        value = Ball.of(0.0)
        for weights, groups, factor in integrals:
            value = value + weights.integrals(groups, budget, factor).sum(axis=0)
        return Appraisal(value, errors, float(worth))

    @cached_property
    def _sites(self) -> list[Sites]:
        return list(sites_of(self._leg.amount, self._leg.sets[0], self._model.elements))

    @cached_property
    def _everywhere(self) -> list[Sites]:
        """Sites that show every value of the amount, beyond the basis too."""
        amount = self._leg.amount
        if is_covered(self._model.problem.intensity.space):
            return self._sites
        if amount.reads_point:
            raise ProofError(
                f"no bound can be proved with {amount.name}, which reads points beyond those that "
                "were solved for; use a finite or a bounded space, or an amount f(t, u)."
            )
        return list(sites_of(amount, EVERYTHING, Elements.atoms(Points.of([None]))))
