"""One seed: a model, a solver, and each bound set against the true error."""

import warnings
from dataclasses import dataclass
from functools import partial

import numpy as np

from approximations import PoissonGrid, solve, uniformize
from statespaces import Measure
from tests.honesty import continuous, discrete
from tests.honesty.distances import true_distance
from tests.honesty.rates import log_uniform
from tests.honesty.values import PAYMENTS
from valuation import Contract, moments, present_value, reserves

FAMILIES = discrete.FAMILIES | continuous.FAMILIES
SOLVERS = ("solve", "unconditional", "solve", "Poisson grid")

MEDIAN_TARGET = 5
SPACE_MEDIAN_TARGET = 10


@dataclass(frozen=True)
class Comparison:
    """A reported `error`, against the `true` one, which is known to within `floor`."""

    seed: int
    family: str
    solver: str
    quantity: str
    error: object
    true: float
    floor: float

    @property
    def holds(self):
        return self.error.total >= self.true - self.floor

    @property
    def is_resolved(self):
        return self.true > self.floor

    @property
    def ratio(self):
        return self.error.total / self.true

    @property
    def is_mostly_space(self):
        return self.error.parts["space"] > self.error.total / 2


class Trial:
    """Consecutive seeds go through the families, and each round of them has the next solver."""

    def __init__(self, seed):
        self.seed, self._rng = seed, np.random.default_rng(seed)
        turn, index = divmod(seed, len(FAMILIES))
        self.family, self.solver = list(FAMILIES)[index], SOLVERS[turn % len(SOLVERS)]
        self.model = FAMILIES[self.family](self._rng)
        if self.model.has_pole and self.solver == "Poisson grid":
            self.solver = "unconditional"  # no gamma is above a pole at a random grid's short steps
        self.method = self._method()

    def law(self):
        frame = self.model.reference.frame
        options = {"span": (frame.first, frame.last), "duration": frame.duration}
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "the (space|truncation) error", UserWarning)
            return self.method(self.model.intensity, self.model.start, **options)

    def comparisons(self):
        law, frame, rng = self.law(), self.model.reference.frame, self._rng
        compare = partial(Comparison, self.seed, self.family, self.solver)
        for t in (frame.first + rng.uniform(0.1, 0.95) * frame.length, frame.last):
            yield compare("law", law.error(t), *true_distance(self.model, law, t))
        force = rng.uniform(-0.02, 0.1)
        for name, draw in PAYMENTS.items():
            payment, value, floor = draw(rng, self.model, force)
            estimate = present_value(Contract([payment]), law, force_of_interest=force)
            yield compare(name, estimate.error, abs(estimate.value - value), floor)

    def backward_comparisons(self):
        """Set the reserve just before the start against the value of one random payment."""
        model, frame, rng = self.model, self.model.reference.frame, self._rng
        name, force = str(rng.choice(list(PAYMENTS))), rng.uniform(-0.02, 0.1)
        payment, true, floor = PAYMENTS[name](rng, model, force)
        tol = log_uniform(rng, 1e-5 if model.has_pole else 1e-9, 1e-2)
        options = {"span": (frame.first, frame.last), "force_of_interest": force, "tol": tol}
        arguments, results = (Contract([payment]), model.intensity), {}
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "the (space|truncation) error", UserWarning)
            mean = moments(*arguments, model.start, duration=frame.duration, order=1, **options)
            results["moments"] = mean.value[0], mean.error
            if not isinstance(model.start, Measure):
                masses = model.start if isinstance(model.start, dict) else {model.start: 1}
                reserve = reserves(*arguments, **options)
                values = reserve(frame.first, list(masses), duration=frame.duration, before=True)
                results["reserves"] = values @ list(masses.values()), reserve.error
        for solver, (value, error) in results.items():
            yield Comparison(self.seed, self.family, solver, name, error, abs(value - true), floor)

    def _method(self):
        if self.solver == "solve":
            return partial(solve, tol=log_uniform(self._rng, 1e-10, 1e-2))
        gamma = max(1.05 * self.model.reference.peak, log_uniform(self._rng, 5, 50))
        grid = PoissonGrid(rng=self.seed) if self.solver == "Poisson grid" else None
        return partial(uniformize, gamma=gamma, grid=grid)


def ratios(comparisons):
    """Return bound/true wherever the true error is known."""
    return [comparison.ratio for comparison in comparisons if comparison.is_resolved]


def space_ratios(comparisons):
    """Return the space part over the true error, where that part is most of the bound."""
    chosen = [c for c in comparisons if c.is_resolved and c.is_mostly_space]
    return [comparison.error.parts["space"] / comparison.true for comparison in chosen]
