"""The paper's scheme laid open: its step kernels, its Π(k, w) and its Markov generator."""

from __future__ import annotations

import itertools
import numbers
from collections.abc import Hashable
from functools import partial
from typing import TYPE_CHECKING, Generic, SupportsFloat, TypeVar, final

import numpy as np

from approximations.limits import Limits, require_memory, require_work
from approximations.plane.span import Span
from approximations.problem import Problem, read_model
from approximations.recursion import pi_rows
from approximations.solvers.uniformization.clock import Clock, Grid, read_gamma
from approximations.solvers.uniformization.moves import Moves
from approximations.solvers.uniformization.rows import rows, step_of
from kernels import ExactKernel, Intensity, Kernel, identity
from kernels.intensity.discrete import DiscreteIntensity
from kernels.intensity.intensity import terms_of
from kernels.library.action import kernel_of
from kernels.library.matrix import finite_size
from statespaces import Measure
from statespaces.measure import on_basis
from statespaces.numerics.arrays import Sparse
from statespaces.numerics.matrices import from_entries

if TYPE_CHECKING:
    import sympy

P = TypeVar("P", bound=Hashable)


@final
class Scheme(Generic[P]):
    """The uniformization of an intensity at the rate `gamma`, from `time` and `duration`.

    It is unconditional, unless a `grid` is given as for `uniformize`. For the exact kernels, the
    three numbers may be SymPy rationals or symbols.
    """

    def __init__(
        self,
        intensity: Intensity[P],
        gamma: SupportsFloat,
        *,
        time: SupportsFloat = 0,
        duration: SupportsFloat = 0,
        grid: Grid = None,
        limits: Limits | None = None,
    ) -> None:
        self._intensity, self._terms = intensity, terms_of(intensity)
        self._gamma, self._time, self._duration, self._grid = gamma, time, duration, grid
        self._limits = limits or Limits()

    def step(self, k: int, w: int) -> tuple[Kernel[P, P], Kernel[P, P]]:
        """Return Q^d(k, w) = I + (K − λ)/γ and Q^n(k, w) = R/γ."""
        clock = self._clock(k, w)
        model = self._model(clock)
        nothing = Measure.from_masses(model.space, {})
        basis, _ = Problem(model, nothing, self._frame(), self._limits).basis(1)
        _ = Moves(DiscreteIntensity(terms_of(model), basis), clock, k).chances  # checks γ
        place, scale = (float(clock.time(k)), float(clock.durations(k)[w])), 1 / clock.gamma
        stay = identity(self._intensity.space) + scale * self._intensity.within_sojourn(*place)
        return stay, scale * self._intensity.resetting(*place)

    def pi(self, k: int, w: int) -> Kernel[P, P]:
        """Return Π(k, w), which is 0 for w > k."""
        clock = self._clock(k, min(k, w))
        return kernel_of(
            self._intensity.space, partial(self._push, self._model(clock), clock, k, w)
        )

    def exact_step(self, k: int, w: int) -> tuple[ExactKernel[P, P], ExactKernel[P, P]]:
        """Return the step kernels in SymPy's arithmetic, from numbers and SymPy rates."""
        import sympy

        _require_indices(k, w)
        gamma, first, duration = (
            sympy.nsimplify(x, rational=True) for x in (self._gamma, self._time, self._duration)
        )
        now, reset = (self._exact_arrival(index, gamma) for index in (k + 1, k - w))
        place = first + now, now - reset + (duration if w == k else 0)
        space = self._intensity.space
        index: dict[Hashable, int] = {
            point: position for position, point in enumerate(space.basis.nodes)
        }
        stay, jump = sympy.eye(finite_size(space)), sympy.zeros(finite_size(space))
        for term in self._terms:
            for source, target, rate in term.exact_rates(*place):
                stay[index[source], index[source]] -= rate / gamma
                (jump if term.resets else stay)[index[source], index[target]] += rate / gamma
        if any(entry.is_negative for entry in [*stay, *jump]):
            raise ValueError(
                f"at t={place[0]}, u={place[1]} a rate is negative or an exit rate is above "
                f"gamma={gamma}; use rates from 0 to gamma."
            )
        return ExactKernel(space, stay, space), ExactKernel(space, jump, space)

    def exact_pi(self, k: int, w: int) -> ExactKernel[P, P]:
        """Return Π(k, w) in rationals, or as polynomials in the symbols of the rates."""
        _require_indices(k, min(k, w))
        space = self._intensity.space
        start = ExactKernel(space, np.eye(finite_size(space), dtype=int).tolist(), space)
        row = next(itertools.islice(pi_rows(start, self.exact_step), k, None))
        return row[w] if w <= k else ExactKernel(space, 0 * start.matrix, space)

    def generator(self, steps: int) -> Sparse:
        """Return the generator of the Markov process (ℓ, w, state), for ℓ up to `steps`.

        State i at (ℓ, w) has the index (ℓ(ℓ+1)/2 + w)·n + i among n states. Mass that takes one
        more step leaves, so the last rows sum to −γ.
        """
        size, clock = finite_size(self._intensity.space), self._clock(steps, 0)
        count = (steps + 1) * (steps + 2) // 2 * size
        discrete = DiscreteIntensity(terms_of(self._model(clock)), self._intensity.space.basis)
        require_memory(self._limits, 3 * count / size * 2 * discrete.width, "take fewer steps")
        entries = [(np.full(count, -1.0), np.arange(count), np.arange(count))]
        for k in range(steps):
            step, here = step_of(Moves(discrete, clock, k)), k * (k + 1) // 2
            for state, unit in enumerate(np.eye(size)):
                weights = np.tile(unit[:, None], k + 1)
                for kernels, ages in ((step.stay, True), (step.jump, False)):
                    image = kernels.push(weights)
                    target, w = np.nonzero(image)
                    there = here + k + 1 + ages * (w + 1)
                    entries.append(
                        (image[target, w], (here + w) * size + state, there * size + target)
                    )
        values, sources, targets = (np.concatenate(part) for part in zip(*entries, strict=True))
        return from_entries(clock.gamma * values, sources, targets, (count, count))

    def __repr__(self) -> str:
        kind = "unconditional" if self._grid is None else "grid-conditional"
        return f"<Scheme on {self._intensity.space!r}, {kind}, gamma={self._gamma}>"

    def _frame(self) -> Span:
        return Span.read((float(self._time), float(self._time)), float(self._duration))

    def _clock(self, k: int, w: int) -> Clock:
        _require_indices(k, w)
        require_work(self._limits, k * k / 2, "take fewer steps")
        span = self._frame()
        return Clock.read(read_gamma(float(self._gamma)), span.first, span.duration, self._grid, k)

    def _model(self, clock: Clock) -> Intensity[P]:
        last = clock.first + float(clock.arrivals[-1])
        return read_model(self._intensity, Span(clock.first, last, clock.duration))

    def _exact_arrival(self, index: int, gamma: sympy.Expr) -> sympy.Expr:
        import sympy

        if self._grid is None:
            return sympy.Mul(index, 1 / gamma)
        arrivals = Clock.read(float(gamma), 0, 0, self._grid, max(index - 1, 0)).arrivals
        arrival: sympy.Expr = sympy.nsimplify(arrivals[index], rational=True)
        return arrival

    def _push(
        self, model: Intensity[P], clock: Clock, k: int, w: int, measure: Measure[P]
    ) -> Measure[P]:
        basis, _ = Problem(model, measure, self._frame(), self._limits).basis(k + 1)
        walk = rows(
            DiscreteIntensity(terms_of(model), basis), clock, on_basis(measure, basis).weights
        )
        row, _ = next(itertools.islice(walk, k, None))
        weights = row.weights[:, w] if w <= k else np.zeros(basis.size)
        return Measure(measure.space, basis, weights)


def _require_indices(k: int, w: int) -> None:
    if not (isinstance(k, numbers.Integral) and isinstance(w, numbers.Integral) and 0 <= w <= k):
        raise ValueError(f"(k, w) = ({k!r}, {w!r}) is no step; use integers with 0 <= w <= k.")
