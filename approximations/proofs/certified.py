"""The proof behind a certified law.

A law on a mesh is certified by its own polynomials. Any other is compared with a certified
reference: it is at most its distance from that, plus the reference's bound, from the true law.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from typing import final

import numpy as np
from numpy.typing import ArrayLike

from approximations.error import Error
from approximations.laws.law import Law
from approximations.laws.proof import Proof
from approximations.laws.solution import Solution
from approximations.proofs.certificate import Certificate
from approximations.proofs.plane import elapsed_at
from approximations.proofs.snapshot import Snapshot, atoms_of, densities_of
from approximations.proofs.witness import certificate_of, model_for, of_reference, sharpened
from approximations.solvers.renewal.solution import RenewalSolution
from statespaces import Between, MeasurableSet
from statespaces.expressions.expression import Expression
from statespaces.expressions.graph.node import DURATION, variable
from statespaces.notices import warn
from statespaces.numerics.arrays import Array, floats
from statespaces.numerics.matrices import dense
from statespaces.proofs.ball import Ball, above, silently, sum_by, total
from statespaces.proofs.indicators import in_window
from statespaces.proofs.sites import sites_of

# A bound keeps room for the quadrature and the rounding of an answer: a share, and a least amount.
_ROOM = 0.01
_LEAST_ROOM = 4e-12
# A reference has a share of the law's error in time as its tolerance: for a law that was solved
# to a tolerance, and for one that was not.
_SHARE_OF_SOLVED = 0.25
_SHARE_OF_SCHEME = 1e-4
_KEPT_SNAPSHOTS = 256
# The size of a function is sampled at so many durations.
_SAMPLES = 500


@final
class Certified(Proof):
    """A `certificate` for the problem of a solution, whose own bound is `computed`."""

    def __init__(self, solution: Solution[Hashable]) -> None:
        self.solution = solution
        error = Law(solution).error(solution.span.last)
        self.computed = error.total
        self._in_time = min(error.parts["time"], 2.0)
        self._snapshots: dict[float, tuple[Snapshot, float]] = {}
        with silently():
            self._model = model_for(solution, self.computed)
            if isinstance(solution, RenewalSolution):
                self.certificate = certificate_of(self._model, solution, self.computed)
            else:
                share = _SHARE_OF_SOLVED if solution.tolerance else _SHARE_OF_SCHEME
                self.certificate = of_reference(self._model, share * self._in_time)

    @cached_property
    def accurate(self) -> Certificate:
        """A certificate against which a value is measured closely."""
        with silently():
            return sharpened(self.certificate, self.solution, self._in_time)

    def like(self, solution: Solution[Hashable]) -> Proof:
        return Certified(solution)

    def error(self, t: float) -> Error:
        parts = self._parts(t)
        parts["rounding"] += _room(parts)
        return Error({name: rounded_up(size) for name, size in parts.items()}, "proved")

    def expectations(
        self,
        times: ArrayLike,
        subset: MeasurableSet,
        amount: Expression,
        window: Between,
        plain: Callable[[], float | Array],
    ) -> Array:
        given = floats(times, "the time")
        distinct, positions = np.unique(given, return_inverse=True)
        if not len(distinct):
            return np.zeros(given.shape)
        snapshots = [self._snapshot(t)[0] for t in distinct.tolist()]
        rooms = np.array([_room(self._parts(t)) for t in distinct.tolist()])
        rooms *= self._least_size(amount, snapshots)
        with silently():
            means = self._means(snapshots, subset, amount, window, rooms.min() / 4)
        means = means[positions.reshape(given.shape)]
        rooms = rooms[positions.reshape(given.shape)] + _LEAST_ROOM**2
        if (means.radius <= rooms).all():
            return means.mid
        # The middle of a wide enclosure is a poor answer.
        values = np.where(means.radius <= rooms, means.mid, plain())
        with silently():
            self._warn_if_past((means - values).magnitude, rooms, amount.name)
        return values

    def weights(self, t: float, *, with_density: bool) -> Array:
        snapshot, _ = self._snapshot(t)
        weights = snapshot.atom + snapshot.density.masses if with_density else snapshot.atom
        rounding = total(above(weights.radii * self._model.elements.norms))
        self._warn_if_past(rounding, np.array(_room(self._parts(t))), "the law of the state")
        return weights.mid

    def distances(self, other: Proof, t: float) -> tuple[float, float] | None:
        if not isinstance(other, Certified):
            return None
        basis = self.solution.basis.join(other.solution.basis)
        if not basis.atomic.all():
            return None
        one, two = (
            proof._snapshot(t)[0].placed(dense(proof.solution.basis.transfer(basis)))
            for proof in (self, other)
        )
        room = _room(self._parts(t)) + _room(other._parts(t))
        with silently():
            atoms, densities = one.distances(two, np.ones(basis.size), min(room / 2, 1e-9))
        self._warn_if_past((atoms + densities).radius, np.array(room), "the distance")
        return float(atoms.mid), float(densities.mid)

    def _parts(self, t: float) -> dict[str, float]:
        """Bound the distance of the snapshot at a time from the true law."""
        parts = self.certificate.bound(elapsed_at(self.solution.span, t))
        if not isinstance(self.solution, RenewalSolution):
            parts["time"] += self._snapshot(t)[1]
        return parts

    def _snapshot(self, t: float) -> tuple[Snapshot, float]:
        """Return the law at a time, and a bound on its distance from the certified masses."""
        if len(self._snapshots) > _KEPT_SNAPSHOTS:
            self._snapshots.clear()
        if t not in self._snapshots:
            with silently():
                self._snapshots[t] = self._own(Snapshot.of(self.certificate, t))
        return self._snapshots[t]

    def _own(self, certified: Snapshot) -> tuple[Snapshot, float]:
        if isinstance(self.solution, RenewalSolution):
            return certified, 0.0
        own = certified.fitted_to(self.solution)
        norms = self._model.elements.norms
        atoms, densities = own.distances(certified, norms, _ROOM**2 * self.computed + 1e-13)
        return own, float((atoms + densities).magnitude)

    def _means(
        self,
        snapshots: Sequence[Snapshot],
        subset: MeasurableSet,
        amount: Expression,
        window: Between,
        budget: float,
    ) -> Ball:
        groups = list(sites_of(amount, subset, self._model.elements))
        durations = np.array([snapshot.duration for snapshot in snapshots])
        atoms = atoms_of(snapshots).integrals(groups, budget)
        densities, homes = densities_of(snapshots)
        pieces = densities.integrals(groups, budget, in_window(window, variable(DURATION)))
        counts = self.solution.span.in_window(durations, window)
        return Ball.where(counts, atoms, 0.0) + sum_by(homes, pieces, len(snapshots))

    def _least_size(self, amount: Expression, snapshots: Sequence[Snapshot]) -> float:
        """Return half the largest sample of |amount|, which its supremum exceeds."""
        longest = max(snapshot.t for snapshot in snapshots) - self.solution.span.first
        shares = (np.arange(_SAMPLES) + 0.5) / _SAMPLES
        durations = np.append(longest * shares, snapshots[0].duration)
        times = np.full(len(durations), snapshots[0].t)
        return float(np.abs(amount.outer(times, durations, self.solution.basis.nodes)).max()) / 2

    def _warn_if_past(self, radii: Array, rooms: Array, name: str) -> None:
        if not (radii <= rooms).all():
            largest = np.fmin(radii, np.inf).max()
            warn(
                f"integrating {name} may err by {largest:.2g}, which the proved bound does not "
                "include; add that to it."
            )


def rounded_up(size: float) -> float:
    """Return a part of a bound, so that a few sums of such parts in floats are still bounds."""
    return float(above(size, 16)) if size else 0.0


def _room(parts: dict[str, float]) -> float:
    return max(_ROOM * sum(parts.values()), _LEAST_ROOM)
