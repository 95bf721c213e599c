"""The paper's scheme laid open: its step kernels, its Π(k, w) and its Markov generator."""

from __future__ import annotations

import itertools
import numbers
from collections.abc import Hashable, Iterator
from functools import partial
from typing import TYPE_CHECKING, Generic, SupportsFloat, TypeVar, final

import numpy as np

from approximations.laws.discretization import Discretization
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
from statespaces.numerics.arrays import Array, Indices, Sparse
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
        self._intensity = intensity
        self._terms = terms_of(intensity)
        self._gamma = gamma
        self._time = time
        self._duration = duration
        self._grid = grid
        self._limits = limits or Limits()

    def step(self, k: int, w: int) -> tuple[Kernel[P, P], Kernel[P, P]]:
        """Return Q^d(k, w) = I + (K − λ)/γ and Q^n(k, w) = R/γ."""
        clock = self._clock(k, w)
        model = self._model(clock)
        nothing = Measure.from_masses(model.space, {})
        discrete = self._discretize(model, nothing, jumps=1).discrete
        _ = Moves(discrete, clock, k).chances  # raises if γ is below an exit rate

        t = float(clock.time(k))
        u = float(clock.durations(k)[w])
        scale = 1 / clock.gamma
        stay = identity(self._intensity.space) + scale * self._intensity.within_sojourn(t, u)
        jump = scale * self._intensity.resetting(t, u)
        return stay, jump

    def pi(self, k: int, w: int) -> Kernel[P, P]:
        """Return Π(k, w), which is 0 for w > k."""
        clock = self._clock(k, min(k, w))
        push = partial(self._push, self._model(clock), clock, k, w)
        return kernel_of(self._intensity.space, push)

    def exact_step(self, k: int, w: int) -> tuple[ExactKernel[P, P], ExactKernel[P, P]]:
        """Return the step kernels in SymPy's arithmetic, from numbers and SymPy rates."""
        import sympy

        _require_indices(k, w)
        gamma = _rational(self._gamma)
        now = self._exact_arrival(k + 1, gamma)
        t = _rational(self._time) + now
        u = now - self._exact_arrival(k - w, gamma)
        if w == k:
            u += _rational(self._duration)

        space = self._intensity.space
        positions: dict[Hashable, int] = {x: i for i, x in enumerate(space.basis.nodes)}
        stay = sympy.eye(finite_size(space))
        jump = sympy.zeros(finite_size(space))
        for term in self._terms:
            arriving = jump if term.resets else stay
            for source, target, rate in term.exact_rates(t, u):
                stay[positions[source], positions[source]] -= rate / gamma
                arriving[positions[source], positions[target]] += rate / gamma
        if any(entry.is_negative for entry in [*stay, *jump]):
            raise ValueError(
                f"at t={t}, u={u} a rate is negative or an exit rate is above "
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
        size = finite_size(self._intensity.space)
        clock = self._clock(steps, 0)
        discrete = DiscreteIntensity(terms_of(self._model(clock)), self._intensity.space.basis)
        pairs = _pairs_before(steps + 1)
        # Each pair (ℓ, w) is allowed 2·width entries, and each entry is three numbers.
        require_memory(self._limits, 3 * pairs * 2 * discrete.width, "take fewer steps")

        # The generator is γ(P − I), where P takes one step.
        count = pairs * size
        entries = [(np.full(count, -1.0), np.arange(count), np.arange(count))]
        for k in range(steps):
            entries += _step_entries(Moves(discrete, clock, k), k)
        values, sources, targets = map(np.concatenate, zip(*entries, strict=True))
        return from_entries(clock.gamma * values, sources, targets, (count, count))

    def __repr__(self) -> str:
        kind = "unconditional" if self._grid is None else "grid-conditional"
        return f"<Scheme on {self._intensity.space!r}, {kind}, gamma={self._gamma}>"

    def _origin(self) -> Span:
        """Return the span of length 0 at which the scheme starts."""
        return Span.read((float(self._time), float(self._time)), float(self._duration))

    def _clock(self, k: int, w: int) -> Clock:
        _require_indices(k, w)
        require_work(self._limits, k * k / 2, "take fewer steps")
        origin = self._origin()
        gamma = read_gamma(float(self._gamma))
        return Clock.read(gamma, origin.first, origin.duration, self._grid, k)

    def _model(self, clock: Clock) -> Intensity[P]:
        """Return the intensity, read as far as the clock goes."""
        last = clock.first + float(clock.arrivals[-1])
        return read_model(self._intensity, Span(clock.first, last, clock.duration))

    def _discretize(self, model: Intensity[P], start: Measure[P], jumps: int) -> Discretization[P]:
        problem = Problem(model, start, self._origin(), self._limits)
        basis, _ = problem.basis(jumps)
        return Discretization(problem, basis)

    def _exact_arrival(self, index: int, gamma: sympy.Expr) -> sympy.Expr:
        import sympy

        if self._grid is None:
            return sympy.Mul(index, 1 / gamma)
        arrivals = Clock.read(float(gamma), 0, 0, self._grid, max(index - 1, 0)).arrivals
        return _rational(arrivals[index])

    def _push(
        self, model: Intensity[P], clock: Clock, k: int, w: int, measure: Measure[P]
    ) -> Measure[P]:
        """Return measure · Π(k, w)."""
        discretization = self._discretize(model, measure, jumps=k + 1)
        basis = discretization.basis
        walk = rows(discretization.discrete, clock, discretization.start.weights)
        row, _ = next(itertools.islice(walk, k, None))
        weights = row.weights[:, w] if w <= k else np.zeros(basis.size)
        return Measure(measure.space, basis, weights)


def _pairs_before(k: int) -> int:
    """Count the pairs (ℓ, w) with w ≤ ℓ < k."""
    return k * (k + 1) // 2


def _step_entries(moves: Moves, k: int) -> Iterator[tuple[Array, Indices, Indices]]:
    """Yield (chances, sources, targets) of step k: Q^d leads to (k+1, w+1), Q^n to (k+1, 0)."""
    size = moves.discrete.basis.size
    step = step_of(moves)
    for state, unit in enumerate(np.eye(size)):
        weights = np.tile(unit[:, None], k + 1)
        for kernels, keeps_duration in ((step.stay, True), (step.jump, False)):
            image = kernels.push(weights)
            target, w = np.nonzero(image)
            next_w = w + 1 if keeps_duration else np.zeros_like(w)
            sources = (_pairs_before(k) + w) * size + state
            targets = (_pairs_before(k + 1) + next_w) * size + target
            yield image[target, w], sources, targets


def _rational(number: SupportsFloat) -> sympy.Expr:
    import sympy

    exact: sympy.Expr = sympy.nsimplify(number, rational=True)
    return exact


def _require_indices(k: int, w: int) -> None:
    if not (isinstance(k, numbers.Integral) and isinstance(w, numbers.Integral) and 0 <= w <= k):
        raise ValueError(f"(k, w) = ({k!r}, {w!r}) is no step; use integers with 0 <= w <= k.")
