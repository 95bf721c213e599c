"""A law at one time: an atom in duration, and polynomials in the time of entry."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import final

import numpy as np

from approximations.laws.solution import Solution
from approximations.plane.span import Span
from approximations.proofs.certificate import Certificate
from approximations.proofs.plane import Clock, chord_boxes, elapsed_at, exact, limits_of
from statespaces.expressions.graph.node import DURATION, ENTRY, TIME
from statespaces.numerics.arrays import Array, Indices
from statespaces.numerics.polynomials import gauss
from statespaces.proofs.ball import Ball
from statespaces.proofs.boxes import Boxes
from statespaces.proofs.gauss import proved_gauss
from statespaces.proofs.pairing import Weights
from statespaces.proofs.profiles import TERMS, Exact, Profile
from statespaces.proofs.series import Series

_SHARE = "share of the chord"
# A solver's density is followed until the last coefficients of a piece are below this.
_FITTED = 1e-13
_MOST_HALVINGS = 10


@final
@dataclass(frozen=True)
class Snapshot:
    """At the time `t`, the weights of the `atom`, and the `density` in the absolute entry time."""

    span: Span
    t: float
    atom: Ball
    density: Profile

    @staticmethod
    def of(certificate: Certificate, t: float) -> Snapshot:
        """Restrict the certified masses to a time."""
        plane = certificate.plane
        elapsed = elapsed_at(plane.span, t)
        patches = plane.times.reaching(elapsed)
        density = section(certificate, plane.times, elapsed, patches[plane.strips[patches] > 0])
        t = float(elapsed + Fraction(plane.span.first))
        return Snapshot(plane.span, t, atom_at(certificate, elapsed), density)

    def fitted_to(self, solution: Solution[Hashable]) -> Snapshot:
        """Return polynomials that follow another solution's law, on parts of these pieces."""
        span = self.span
        elapsed = span.elapsed([self.t])
        cuts = exact(solution.cuts(elapsed).entries) + exact(span.first)
        edges = np.unique(np.append(self.density.ends, cuts))
        edges = edges[(edges >= span.first) & (edges <= self.t)]
        density = _fitted(solution, self.t, np.column_stack([edges[:-1], edges[1:]]))
        atom = solution.masses().atom(solution.atoms[0], elapsed)[:, 0]
        return replace(self, atom=Ball.of(atom), density=density)

    @property
    def duration(self) -> float:
        """The duration of the atom, as it was meant."""
        span = self.span
        durations = np.array([span.duration + (self.t - span.first)])
        return float(span.as_meant(span.snap_to_entry(np.array([self.t]), durations), ())[0])

    def placed(self, transfer: Array) -> Snapshot:
        """Return the same law on a basis with more atoms."""
        density = replace(self.density, coefficients=transfer @ self.density.coefficients)
        return replace(self, atom=(transfer @ self.atom[:, None])[:, 0], density=density)

    def distances(self, other: Snapshot, norms: Array, slack: float) -> tuple[Ball, Ball]:
        """Enclose Σ norm × total variation over the elements, for the atoms and the densities."""
        rounding = max(self.span.duration_resolution, other.span.duration_resolution)
        is_same = abs(self.duration - other.duration) <= rounding
        gaps = [self.atom - other.atom] if is_same else [self.atom, other.atom]
        sizes = [Ball(np.abs(gap.mid), gap.radius) * norms for gap in gaps]
        densities = Profile.joined([self.density, -other.density]).variation(norms, slack)
        return Ball.concatenate(sizes).sum(axis=0), densities


def section(certificate: Certificate, clock: Clock, level: Fraction, patches: Indices) -> Profile:
    """Return the masses of the cohorts in some patches, as the time or the duration has a level."""
    plane = certificate.plane
    chords = plane.chords(clock, patches, [level] * len(patches))
    has_width = chords[:, 0, 0] < chords[:, 1, 0]
    patches = patches[has_width]
    chords = chords[has_width]
    boxes = chord_boxes(patches, chords[:, None], np.ones(len(patches), dtype=object))
    grid = boxes.at([Ball.of([0.0]), proved_gauss(TERMS).nodes])
    values = (Series(certificate.masses).on(grid) * grid.density[:, None])[:, :, 0]
    births = plane.births[patches] + exact(plane.span.first)
    return Profile.through(births[:, :1] + np.diff(births) * chords[:, :, 0], values)


def atom_at(certificate: Certificate, elapsed: Fraction) -> Ball:
    """Return the weights that have never been reset."""
    plane = certificate.plane
    if not elapsed:
        return Ball.of(certificate.model.start)
    patches = plane.times.reaching(elapsed)
    return section(certificate, plane.times, elapsed, patches[plane.strips[patches] == 0]).masses


def atoms_of(snapshots: Sequence[Snapshot]) -> Weights:
    """Return a box for the atom of each snapshot."""
    times = Ball.of([snapshot.t for snapshot in snapshots])
    durations = Ball.of([snapshot.duration for snapshot in snapshots])
    entries = Ball.of([snapshot.span.entry for snapshot in snapshots])
    boxes = Boxes.points(len(snapshots), {TIME: times, DURATION: durations, ENTRY: entries})
    return Weights(boxes, Ball.stack([snapshot.atom for snapshot in snapshots]))


def densities_of(snapshots: Sequence[Snapshot]) -> tuple[Weights, Indices]:
    """Return a box for each piece of some snapshots, and the snapshot that each belongs to."""
    profile = Profile.joined([snapshot.density for snapshot in snapshots])
    homes = np.repeat(np.arange(len(snapshots)), [len(x.density) for x in snapshots])
    times = np.array([snapshot.t for snapshot in snapshots])[homes, None]
    durations = Ball.rounded(exact(times) - profile.ends)
    return on_line(profile, snapshots[0].span, Ball.of(times), durations), homes


def on_line(profile: Profile, span: Span, times: Ball, durations: Ball) -> Weights:
    """Place a profile in the plane, given the time and the duration at the ends of its pieces."""
    count = len(profile)
    shares = Ball.of(np.tile([0.0, 1.0], (count, 1)))
    corners = {TIME: times, DURATION: durations, ENTRY: Ball.exactly(profile.ends), _SHARE: shares}
    boxes = Boxes(np.arange(count), corners, Ball.of(np.ones((count, 1))), limits_of(span))
    return Weights(boxes, profile.coefficients, (_SHARE,))


def _fitted(solution: Solution[Hashable], t: float, ends: Exact) -> Profile:
    """Interpolate a density on some pieces, and halve those on which that does not converge."""
    rule = gauss(TERMS)
    masses = solution.masses()
    parts = []
    for halvings in range(_MOST_HALVINGS + 1):
        widths = np.diff(ends).astype(float)
        entries = (ends[:, :1] - exact(solution.span.first)).astype(float) + widths * rule.nodes
        durations = (exact(t) - ends[:, 1:]).astype(float) + widths * rule.nodes[::-1]
        values = masses.density(entries.ravel(), durations.ravel())
        values = values.reshape(masses.rows, *entries.shape).swapaxes(0, 1) * widths[..., None]
        coefficients = values @ rule.to_chebyshev.T
        is_rough = np.abs(coefficients[..., -3:]).max(axis=(1, 2), initial=0) > _FITTED
        is_rough &= halvings < _MOST_HALVINGS
        parts.append(Profile(ends[~is_rough], Ball.of(coefficients[~is_rough])))
        if not is_rough.any():
            break
        first, last = ends[is_rough].T
        middle = (first + last) / 2
        ends = np.column_stack([np.append(first, middle), np.append(middle, last)])
    return Profile.joined(parts)
