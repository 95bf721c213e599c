"""One seed: a model, a solver, and each bound set against the true error."""

import warnings
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial, reduce
from operator import add, mul
from typing import NamedTuple

import numpy as np

from approximations import PoissonGrid, ProofError, certify, solve, uniformize
from approximations.error import derived
from statespaces import Measure
from tests.honesty import continuous, discrete, grids, products, varying, walks
from tests.honesty.distances import true_distance
from tests.honesty.rates import log_uniform
from tests.honesty.values import PAYMENTS
from valuation import Contract, moments, present_value, reserves

MEDIAN_TARGET = 5
SPACE_MEDIAN_TARGET = 10


class Series(NamedTuple):
    """From `first` on, seeds go through the families, and each round has the next solver."""

    first: int
    families: dict
    solvers: tuple

    def seed(self, family, turn):
        return self.first + turn * len(self.families) + list(self.families).index(family)

    def pick(self, seed):
        turn, index = divmod(seed - self.first, len(self.families))
        return list(self.families)[index], self.solvers[turn % len(self.solvers)]


BASIC = Series(
    0, discrete.FAMILIES | continuous.FAMILIES, ("solve", "unconditional", "solve", "Poisson grid")
)
GENERAL = Series(
    100_000,
    walks.FAMILIES | products.FAMILIES | grids.FAMILIES | varying.FAMILIES,
    ("solve", "refined", "unconditional", "solve", "refined", "Poisson grid"),
)
FAMILIES = BASIC.families | GENERAL.families
SOLVERS = tuple(dict.fromkeys(BASIC.solvers + GENERAL.solvers))


@dataclass(frozen=True)
class Comparison:
    """A reported `error`, against the `true` one, which is known to within `floor`.

    Under `refine=True` the error must also be within what the tolerance has `promised`.
    """

    seed: int
    family: str
    solver: str
    quantity: str
    error: object
    true: float
    floor: float
    promised: float = np.inf

    @property
    def holds(self):
        return self.true - self.floor <= self.error.total <= self.promised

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
    def __init__(self, seed):
        self.seed, self._rng = seed, np.random.default_rng(seed)
        self.family, self.solver = (BASIC if seed < GENERAL.first else GENERAL).pick(seed)
        self.model = FAMILIES[self.family](self._rng)
        if self.model.has_pole and self.solver == "Poisson grid":
            self.solver = "unconditional"  # no gamma is above a pole at a random grid's short steps
        self.refines = self.solver == "refined"
        self.method = self._method()

    def law(self):
        frame = self.model.reference.frame
        options = {"span": (frame.first, frame.last), "duration": frame.duration}
        with self._expecting_coarse_grids():
            return self.method(self.model.intensity, self.model.start, **options)

    def comparisons(self):
        if self.model.is_singular:
            return
        law, frame, rng = self.law(), self.model.reference.frame, self._rng
        compare = partial(Comparison, self.seed, self.family, self.solver)
        promised = self.method.keywords["tol"] if self.refines else np.inf
        for t in (frame.first + rng.uniform(0.1, 0.95) * frame.length, frame.last):
            yield compare("law", law.error(t), *true_distance(self.model, law, t), promised)
        force = rng.uniform(-0.02, 0.1)
        for name, draw in PAYMENTS.items():
            payment, _, true, floor = draw(rng, self.model, force)
            estimate = present_value(Contract([payment]), law, force_of_interest=force)
            yield compare(name, estimate.error, abs(estimate.value - true), floor)

    def proved_comparisons(self):
        """Set the bounds of the certified law against the same truths, unless it is refused."""
        if self.model.is_singular:
            return
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", ".* to the proved bound", UserWarning)
                law = certify(self.law())
        except ProofError:
            return
        frame, rng = self.model.reference.frame, self._rng
        compare = partial(Comparison, self.seed, self.family, f"certified {self.solver}")
        for t in (frame.first + rng.uniform(0.1, 0.95) * frame.length, frame.last):
            yield compare("law", law.error(t), *true_distance(self.model, law, t))
        force = rng.uniform(-0.02, 0.1)
        for name, draw in PAYMENTS.items():
            payment, _, true, floor = draw(rng, self.model, force)
            with suppress(ProofError):
                estimate = present_value(Contract([payment]), law, force_of_interest=force)
                yield compare(name, estimate.error, abs(estimate.value - true), floor)

    def backward_comparisons(self):
        """Set the reserve just before the start against the value of one random payment."""
        model, frame, rng = self.model, self.model.reference.frame, self._rng
        name, force = str(rng.choice(list(PAYMENTS))), rng.uniform(-0.02, 0.1)
        payment, amount, true, floor = PAYMENTS[name](rng, model, force)
        tol = log_uniform(rng, max(1e-5 if model.has_pole else 1e-9, model.finest), 1e-2)
        options = {"span": (frame.first, frame.last), "force_of_interest": force, "tol": tol}
        options |= {"refine": True} if self.refines else {}
        arguments, results = (Contract([payment]), model.intensity), {}
        with self._expecting_coarse_grids():
            mean = moments(*arguments, model.start, duration=frame.duration, order=1, **options)
            results["moments"] = mean.value[0], mean.errors[0]
            if not isinstance(model.start, Measure):
                masses = model.start if isinstance(model.start, dict) else {model.start: 1}
                reserve = reserves(*arguments, **options)
                values = reserve(frame.first, list(masses), duration=frame.duration, before=True)
                results["reserves"] = values @ list(masses.values()), reserve.error
                results["reserves, by policy"] = _by_policy(reserve, masses, frame)
        promised = tol * abs(amount) if self.refines else np.inf
        for solver, (value, error) in results.items():
            gap = abs(value - true)
            yield Comparison(self.seed, self.family, solver, name, error, gap, floor, promised)

    @contextmanager
    def _expecting_coarse_grids(self):
        with warnings.catch_warnings():
            if not self.refines:
                warnings.filterwarnings("ignore", "the (space|truncation) error", UserWarning)
            yield

    def _method(self):
        if self.refines:
            return partial(solve, tol=log_uniform(self._rng, self.model.finest, 0.1), refine=True)
        if self.solver == "solve":
            return partial(solve, tol=log_uniform(self._rng, self.model.finest, 1e-2))
        gamma = max(1.05 * self.model.reference.peak, log_uniform(self._rng, 5, 50))
        grid = PoissonGrid(rng=self.seed) if self.solver == "Poisson grid" else None
        return partial(uniformize, gamma=gamma, grid=grid)


def _by_policy(reserve, masses, frame):
    """Return the mean reserve of the start's policies, and the mean of their own bounds."""
    ask = partial(reserve.estimate, frame.first, duration=frame.duration, before=True)
    estimates = [ask(state) for state in masses]

    def mean(*errors):
        return reduce(add, map(mul, errors, masses.values()))

    value = np.dot([estimate.value for estimate in estimates], list(masses.values()))
    return value, derived(mean, *(estimate.error for estimate in estimates))


def ratios(comparisons):
    """Return bound/true wherever the true error is known."""
    return [comparison.ratio for comparison in comparisons if comparison.is_resolved]


def space_ratios(comparisons):
    """Return the space part over the true error, where that part is most of the bound."""
    chosen = [c for c in comparisons if c.is_resolved and c.is_mostly_space]
    return [comparison.error.parts["space"] / comparison.true for comparison in chosen]
