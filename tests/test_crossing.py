"""Each kind of space, with each kind of kernel, through each solver.

Every kernel here is idempotent, kk = k, and jumps come at a rate λ(t, u) that ignores the point.
So the state is the start's until the first jump, and has the law k(start, ·) ever after:

    P(Z_T ∈ A) = (1 − exp(−∫₀ᵀ λ(s, s) ds)) k(start, A),  for a start outside A.
"""

from dataclasses import dataclass

import numpy as np
import pytest

from approximations import PoissonGrid, simulate, solve, uniformize
from approximations.error import at_hand
from kernels import (
    DensityKernel,
    Intensity,
    Jump,
    Kernel,
    MapKernel,
    MatrixKernel,
    identity,
    tensor,
)
from statespaces import Between, FiniteSpace, Interval, Measure, ProductSpace, SumSpace
from tests.models import Circle, Integers
from valuation import Contract, Endowment, moments, reserves

pytestmark = pytest.mark.filterwarnings("ignore:the space error")


def rate(t, u):
    return 0.5 + 0.5 * t + np.exp(-u)


JUMPED = 1 - np.exp(-(0.5 + 0.25 + 1 - np.exp(-1)))
SPAN = (0, 1)


@dataclass(frozen=True)
class Case:
    """`spread` is a law that gives the `subset` the mass `share`, and `own` its kernel."""

    space: object
    start: object
    inside: object
    subset: object
    spread: Measure
    own: Kernel
    share: float


def finite():
    space = FiniteSpace("abc")
    spread = Measure.from_masses(space, {"b": 0.25, "c": 0.75})
    return Case(space, "a", "b", "b", spread, MatrixKernel(space, [[0, 0.25, 0.75]] * 3), 0.25)


def integers():
    space = Integers()
    spread = Measure.from_masses(space, {3: 0.25, 9: 0.75})
    mixture = 0.25 * MapKernel(space, lambda x: 3) + 0.75 * MapKernel(space, lambda x: 9)
    return Case(space, 0, 3, Between(1, 4), spread, mixture, 0.25)


def on_grid(space, density, subset, share):
    spread = Measure.from_density(space, density)
    kernel = DensityKernel(space, lambda x, y: density(y))
    return Case(space, 0.0, 0.75, subset, spread, kernel, share)


def interval():
    return on_grid(Interval(0, 1, cells=2, degree=1), lambda y: 2 * y, Between(0.5, 1), 0.75)


def half_line():
    space = Interval(0, np.inf, cells=4, degree=3)
    return on_grid(space, lambda y: (1 + y) ** -2.0, Between(0.5, 1), 1 / 1.5 - 1 / 2)


def circle():
    share = (0.5 + np.sin(1) - np.sin(0.5)) / (2 * np.pi)
    return on_grid(Circle(5), lambda y: (1 + np.cos(y)) / (2 * np.pi), Between(0.5, 1), share)


def product():
    a, b = finite(), interval()
    space = ProductSpace(a.space, b.space)
    spread = space.tensor(a.spread, b.spread)
    kernel = tensor(a.own, b.own)
    return Case(space, ("a", 0.0), ("b", 0.75), ("b", b.subset), spread, kernel, a.share * b.share)


def disjoint_sum():
    labels, b = FiniteSpace(["well"]), interval()
    space = SumSpace(labels, b.space)
    kernel = DensityKernel(space, lambda x, y: 2 * y, b.space)
    return Case(space, "well", 0.75, b.subset, b.spread.within(space), kernel, b.share)


class Redraw(Kernel):
    def __init__(self, measure):
        super().__init__(measure.space)
        self.measure = measure

    def at(self, point):
        return self.measure


def to_point(case):
    return MapKernel(case.space, lambda x: case.inside)


def switching(case):
    kernels = (case.own, 1.0 * case.own)
    return lambda t, u: kernels[0] if t < 0.5 else kernels[1]


# From a case to what a jump goes `to`, and whether that is the one point inside the set.
KERNELS = {
    "point": (lambda case: case.inside, True),
    "map": (to_point, True),
    "measure": (lambda case: case.spread, False),
    "built-in": (lambda case: case.own, False),
    "user's": (lambda case: Redraw(case.spread), False),
    "composition": (lambda case: identity(case.space) @ case.own, False),
    "mixture": (lambda case: 0.3 * case.own + 0.7 * case.own, False),
    "varying": (switching, False),
}


def forward(solver, **options):
    def probability(intensity, case):
        law = solver(intensity, case.start, span=SPAN, **options)
        return law.probability(1, case.subset), law.error(1).total

    return probability


def by_paths(intensity, case):
    paths = simulate(intensity, case.start, span=SPAN, paths=200, rng=1)
    estimate = paths.probability(1, case.subset)
    return estimate.value, at_hand(estimate.error).total


def by_reserves(intensity, case):
    contract = Contract([Endowment(1, case.subset, 1)])
    reserve = reserves(contract, intensity, span=SPAN, force_of_interest=0, tol=1e-4)
    return reserve(0, case.start), reserve.error.total


def by_moments(intensity, case):
    contract = Contract([Endowment(1, case.subset, 1)])
    options = {"span": SPAN, "force_of_interest": 0, "order": 2, "tol": 1e-4}
    result = moments(contract, intensity, case.start, **options)
    return result.value[1], at_hand(result.errors[1]).total


# Each with the bound that it must meet where the space is exact.
SOLVERS = {
    "solve": (forward(solve, tol=1e-4), 1e-4),
    "uniformize": (forward(uniformize, gamma=15), 0.15),
    "Poisson grid": (forward(uniformize, gamma=15, grid=PoissonGrid(rng=3)), 0.3),
    "simulate": (by_paths, 0.2),
    "reserves": (by_reserves, 1e-3),
    "moments": (by_moments, 1e-3),
}
SPACES = [finite, integers, interval, half_line, circle, product, disjoint_sum]


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("space", SPACES, ids=lambda space: space.__name__)
def test_the_probability_of_a_set_is_within_its_bound(space, kernel, solver):
    case = space()
    target, is_point = KERNELS[kernel]
    probability, largest_bound = SOLVERS[solver]
    value, bound = probability(Intensity(case.space, [Jump(rate, target(case))]), case)
    assert abs(value - JUMPED * (1 if is_point else case.share)) <= bound
    # The circle's grid can have no edge at the set, so a value function on it stays rough.
    if not (space is circle and solver in ("reserves", "moments")):
        assert bound <= largest_bound + (0.02 if space is half_line else 0)
