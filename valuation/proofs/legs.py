"""The value of a leg under a certificate, and how far that is from the true value."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import final

import numpy as np

from approximations.error import Accrual
from approximations.laws.solution import SOURCES
from approximations.proofs.certificate import Certificate, applied
from approximations.proofs.plane import elapsed_at, exact, limits_of
from approximations.proofs.snapshot import (
    Snapshot,
    atom_at,
    atoms_of,
    densities_of,
    on_line,
    section,
)
from statespaces import Between, Points
from statespaces.expressions.graph.node import DURATION, TIME, Node, variable
from statespaces.numerics.arrays import Array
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
from valuation.proofs.jumps import is_closed, landing_shares, most_jumps, touching
from valuation.proofs.suprema import between, largest, rectangles

# Sizes are bounded on so many stretches of time and bands of durations.
_STRETCHES = 32
_BANDS = 8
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


@final
class Appraiser:
    """One leg, discounted by the graph `discount`. `pays_start` is for a milestone."""

    def __init__(
        self, leg: Leg, certificate: Certificate, discount: Node, pays_start: bool
    ) -> None:
        self._leg = leg
        self._certificate = certificate
        self._model = certificate.model
        self._span = certificate.plane.span
        self._discount = discount
        self._pays_start = pays_start

    def appraise(self) -> Appraisal:
        match self._leg.timing:
            case Continuously():
                return self._of_annuity()
            case OnJumps():
                return self._of_jumps()
            case OnDates():
                return self._of_dates()
            case AtDuration() as timing:
                return self._of_milestone(timing.duration)
        raise ProofError(f"no bound can be proved for payments at the times {self._leg.timing!r}.")

    def _of_annuity(self) -> Appraisal:
        sizes = self._sizes(self._everywhere, self._over_the_span)
        worth = _from_each(above(sizes * np.diff(self._edges)))
        errors = self._weighed(self._certificate.of_law, worth)
        masses = Weights(self._certificate.plane.boxes, self._certificate.masses)
        return self._appraisal([(masses, self._sites, self._factor)], errors, worth)

    def _of_jumps(self) -> Appraisal:
        """The flows stand for masses times rates, so this is an annuity on them."""
        flows, groups = self._paid_pairs() if self._leg.reads_target else self._paid_flows()
        sizes = self._sizes(
            groups if self._leg.reads_target else self._everywhere, self._over_the_span
        )
        rates, count = most_jumps(self._model, self._leg.sets, self._edges)
        by_rate = _from_each(above(np.where(sizes > 0, sizes * rates, 0) * np.diff(self._edges)))
        worth = np.fmin(by_rate, above(count * _largest_from(sizes)))
        errors = self._weighed(self._certificate.of_law, worth)
        errors += self._weighed(self._certificate.of_flows, _largest_from(sizes))
        return self._appraisal([(flows, groups, self._factor)], errors, worth)

    def _of_dates(self) -> Appraisal:
        span = self._span
        snapshots = [
            Snapshot.of(self._certificate, t) for t in self._leg.timing.dates(span).tolist()
        ]
        if not snapshots:
            return Appraisal(Ball.of(0.0), np.zeros(len(SOURCES)), 0.0)
        window = self._leg.timing.window
        atoms = atoms_of(snapshots)
        counts = span.in_window(atoms.boxes.corners[DURATION].mid, window)
        atoms = Weights(atoms.boxes, atoms.coefficients * counts[:, None].astype(float))
        densities, _ = densities_of(snapshots)
        in_time = both(in_window(window, variable(DURATION)), self._discount)

        dates = np.array([[snapshot.t] for snapshot in snapshots])
        spread = rectangles(span, dates, self._bands(span.length))
        sizes = largest(self._everywhere, spread, len(dates), in_time) if span.length else 0.0
        of_atoms = largest(self._everywhere, atoms.boxes, len(dates), self._discount)
        sizes = np.maximum(sizes, np.where(counts, of_atoms, 0))
        bounds = np.array(
            [list(self._certificate.bound(elapsed_at(span, x.t)).values()) for x in snapshots]
        )
        errors = total(_charged(bounds, sizes[:, None]), axis=0)
        parts = [(atoms, self._sites, self._discount), (densities, self._sites, in_time)]
        return self._appraisal(parts, errors, total(sizes)[None])

    def _of_milestone(self, duration: float) -> Appraisal:
        """Each cohort is paid as it crosses a line, and the start's sojourn at one instant."""
        span = self._span
        plane = self._certificate.plane
        level = Fraction(duration)
        patches = plane.crossed(plane.durations, level)
        profile = section(
            self._certificate, plane.durations, level, patches[plane.strips[patches] > 0]
        )
        durations = Ball.of(np.full((len(profile), 1), duration))
        line = on_line(profile, span, Ball.rounded(profile.ends + exact(duration)), durations)
        parts = [(line, self._sites, self._factor)]
        sizes = self._sizes(
            self._everywhere, rectangles(span, between(self._edges), np.array([[duration]]))
        )
        if self._pays_start:
            elapsed = min(
                max(level - Fraction(span.duration), Fraction(0)), elapsed_at(span, span.last)
            )
            time = Ball.rounded(elapsed + Fraction(span.first))[None]
            point = Boxes.points(1, {TIME: time, DURATION: Ball.of([duration])})
            parts.append(
                (
                    Weights(point, atom_at(self._certificate, elapsed)[None]),
                    self._sites,
                    self._discount,
                )
            )
            sizes = np.maximum(sizes, largest(self._everywhere, point, 1, self._discount))
        # Two payments on one path are at least the duration apart.
        payments = 1 + np.floor(above((span.last - self._edges[:-1]) / duration))
        worth = above(payments * _largest_from(sizes))
        return self._appraisal(parts, self._weighed(self._certificate.of_law, worth), worth)

    def _appraisal(
        self, parts: Sequence[tuple[Weights, Sequence[Sites], Node]], errors: Array, worth: Array
    ) -> Appraisal:
        if not np.isfinite(worth).all():
            raise ProofError(
                f"no bound can be proved with {self._leg.amount.name}, as what it can still be "
                "worth has no enclosure; keep amounts finite, and rates too but at the duration 0."
            )
        budget = max(_SHARE * errors.sum(), 1e-14 * worth[0])
        value = Ball.of(0.0)
        for weights, groups, factor in parts:
            value = value + weights.integrals(groups, budget, factor).sum(axis=0)
        return Appraisal(value, errors, float(worth[0]))

    def _paid_flows(self) -> tuple[Weights, Sequence[Sites]]:
        """Return the flows out of each element that land in the target."""
        model = self._model
        jumps = model.jumps
        shares = landing_shares(model, self._leg.sets[1])
        is_cut = np.zeros(model.basis.size, dtype=bool)
        for sites in self._sites:
            is_cut[sites.members] = bool(sites.cells)
        lands = jumps.arrivals[touching(model, self._leg.sets[1])].any(axis=0)
        if (is_cut[jumps.sources] & lands & ~jumps.forgets).any():
            raise ProofError(
                f"no bound can be proved with {self._leg.amount.name}, since both it and the "
                "chance of landing in its target vary within cells; pay a sum f(t, u)."
            )
        paid = shares * np.eye(model.basis.size)[:, jumps.sources]
        flows = Weights(self._certificate.plane.boxes, applied(paid, self._certificate.flows))
        return flows, self._sites

    def _paid_pairs(self) -> tuple[Weights, Sequence[Sites]]:
        """Return the flows between each two points, for an amount that reads both."""
        model = self._model
        if not is_closed(model):
            raise ProofError(
                f"no bound can be proved with {self._leg.amount.name}, which reads the target of "
                "a jump, unless the space is finite and each rate acts wherever it is given."
            )
        jumps = model.jumps
        leaves, lands = (touching(model, subset) for subset in self._leg.sets)
        targets, channels = np.nonzero(jumps.arrivals * lands[:, None] * leaves[jumps.sources])
        nodes = model.basis.nodes
        pairs = Points.zipped([nodes.take(jumps.sources[channels]), nodes.take(targets)])
        shares = jumps.arrivals[targets, channels][:, None, None]
        flows = Weights(
            self._certificate.plane.boxes, self._certificate.flows[:, channels] * shares
        )
        return flows, list(sites_of(self._leg.amount, EVERYTHING, Elements.atoms(pairs)))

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

    @cached_property
    def _factor(self) -> Node:
        """The discount factor, within the period and the window."""
        timing = self._leg.timing
        in_period = in_window(Between(*timing.period), variable(TIME))
        return both(both(in_period, in_window(timing.window, variable(DURATION))), self._discount)

    @cached_property
    def _edges(self) -> Array:
        """The absolute times between the stretches."""
        span = self._span
        edges = np.linspace(span.first, span.last, _STRETCHES + 1)
        return np.sort(edges.clip(span.first, span.last))

    @cached_property
    def _over_the_span(self) -> Boxes:
        longest = limits_of(self._span)[DURATION][1]
        return rectangles(self._span, between(self._edges), self._bands(longest))

    def _bands(self, longest: float) -> Array:
        """Cut the durations within the window, up to the longest."""
        window = self._leg.timing.window
        low, high = np.clip([window.low, window.high], 0, above(longest)).tolist()
        return between(np.linspace(low, high, _BANDS + 1))

    def _sizes(self, groups: Sequence[Sites], boxes: Boxes) -> Array:
        return largest(groups, boxes, _STRETCHES, self._factor)

    def _weighed(self, accruals: dict[str, Accrual], worth: Array) -> Array:
        """Weigh each amount by the worth from the start of its stretch, or of an earlier one."""
        starts = above(self._edges[1:-1] - self._span.first)
        errors = []
        for source in SOURCES:
            accrual = accruals[source]
            stretches = np.searchsorted(starts, accrual.times, side="right")
            errors.append(
                total(_charged(accrual.amounts, worth[stretches])) if len(stretches) else 0.0
            )
        return np.array(errors)


def _charged(amounts: Array, sizes: Array) -> Array:
    return np.where((amounts > 0) & (sizes > 0), above(amounts * sizes), 0)


def _from_each(amounts: Array) -> Array:
    """Bound the sum from each entry on."""
    return above(np.cumsum(amounts[::-1])[::-1], len(amounts))


def _largest_from(sizes: Array) -> Array:
    return np.maximum.accumulate(sizes[::-1])[::-1]
