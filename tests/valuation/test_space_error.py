"""What the backward solver charges for its cells, and for the single points that they miss."""

import itertools
import math

import numpy as np
import pytest
from scipy import special, stats

from approximations import Limits
from kernels import DensityKernel, Intensity, Jump, MapKernel
from statespaces import Between, FiniteSpace, Interval, ProductSpace
from valuation import Annuity, Contract, Endowment, LumpSum, moments, reserves, sensitivities

FREE = {"span": (0, 1), "force_of_interest": 0}
UNIT = Interval(0, 1, cells=4)
TENTHS = Interval(0, 1, cells=10, degree=1)
COUNTS = np.arange(60)
POISSON = stats.poisson.pmf(COUNTS, 1)

quiet = pytest.mark.filterwarnings("ignore:the space error")


def mapped(space, *maps):
    return Intensity(space, [Jump(1.0, MapKernel(space, function)) for function in maps])


def chain(route):
    jumps = [Jump(1.0, target, on=source) for source, target in itertools.pairwise(route)]
    return Intensity(UNIT, jumps)


def mean(payments, intensity, start, **options):
    return moments(Contract(payments), intensity, start, order=1, **(FREE | options)).mean


def upwards(space):
    return Intensity(space, [Jump(1.0, DensityKernel(space, lambda x, y: (y >= x) / (1 - x)))])


def test_projecting_a_density_with_a_moving_edge_costs_nothing():
    estimate = mean([Endowment(1, ..., lambda t, u, x: x)], upwards(UNIT), 0.2)
    assert abs(estimate.value - (1 - 0.8 * math.exp(-0.5))) <= estimate.error.total < 1e-8


@quiet
def test_the_error_of_a_sum_that_reads_the_target_falls_at_the_order_of_the_cells():
    payment = LumpSum(..., ..., lambda t, u, x, y: np.exp(y) - np.exp(x))
    # 1 − X is 0.8 times a product of uniform variables, whose k-th moment is 1 / (k + 1) each.
    powers = (-0.8) ** COUNTS * np.exp(1 / (COUNTS + 1) - 1) / special.factorial(COUNTS)
    exact = math.e * powers.sum() - math.exp(0.2)
    coarse, fine = (mean([payment], upwards(Interval(0, 1, n, 1)), 0.2) for n in (2, 4))
    assert abs(coarse.value - exact) <= coarse.error.total
    assert abs(fine.value - exact) <= fine.error.total < coarse.error.total / 3


@quiet
@pytest.mark.parametrize("last", [0.25, 0.25 + 1e-3])
def test_a_chain_that_outruns_the_atoms_is_within_its_bound(last):
    payments = [Endowment(1, Between(0, 0.25), 1), Endowment(1, 0.25 + 1e-3, 1)]
    estimate = mean(payments, chain([1.0, 0.8, 0.6, last]), 1.0, limits=Limits(atoms=0))
    assert abs(estimate.value - special.gammainc(3, 1)) <= estimate.error.total


@quiet
def test_an_orbit_that_outruns_the_atoms_is_within_its_bound():
    payment = Endowment(1, Between(0, 0.25), 1)
    model = mapped(UNIT, lambda x: max(x - 0.25, 0.0))
    estimate = mean([payment], model, 1.0, limits=Limits(atoms=0))
    assert abs(estimate.value - special.gammainc(3, 1)) <= estimate.error.total


def test_a_long_orbit_is_followed_to_a_point_with_a_payment():
    space = Interval(0, np.inf, cells=2)
    model = Intensity(space, [Jump(20.0, MapKernel(space, lambda x: x + 0.25))])
    estimate = mean([Endowment(1, 5.0, 1)], model, 0.0)
    assert abs(estimate.value - stats.poisson.pmf(20, 20)) <= estimate.error.total < 1e-8


def test_a_policy_whose_orbit_meets_a_point_with_a_payment():
    reserve = reserves(Contract([Endowment(1, 0.1, 1)]), mapped(UNIT, lambda x: x / 2), **FREE)
    assert reserve(0, [0.7, 0.8]) == pytest.approx([0, POISSON[3]], abs=1e-8)
    assert reserve.error.total < 1e-8


@pytest.mark.parametrize("closed", ["both", "right"])
def test_policies_whose_orbits_meet_the_edge_of_a_set(closed):
    def step(x):
        return min(x + 0.1, 1.0)

    def exact(x):
        orbit = itertools.accumulate(COUNTS[1:], lambda y, _: step(y), initial=x)
        return POISSON @ [y > 0.5 or (y == 0.5 and closed == "both") for y in orbit]

    payment = Endowment(1, Between(0.5, 1, closed), 1)
    reserve = reserves(Contract([payment]), mapped(TENTHS, step), **FREE)
    points = [0.3, 0.1 + 0.2, 0.3 - 5e-17, 0.3 - 1e-13, 0.2, 0.123, 0.45]
    assert reserve(0, points) == pytest.approx(list(map(exact, points)), abs=1e-8)
    assert reserve.error.total < 1e-8


def test_an_edge_that_two_sets_share():
    payments = [Annuity(Between(0, 0.25), 1), Annuity(Between(0.25, 1), 1)]
    reserve = reserves(Contract(payments), mapped(UNIT, lambda x: x / 2.5), **FREE)
    assert reserve(0, [0.6, 0.625]) == pytest.approx([1, 2 - 2 / math.e], abs=1e-8)


def test_an_orbit_beside_a_label():
    space = ProductSpace(FiniteSpace(["a", "b"]), UNIT)
    model = mapped(space, lambda x: ("b" if x[0] == "a" else "a", x[1] / 2))
    reserve = reserves(Contract([Endowment(1, ("a", 0.1), 1)]), model, **FREE)
    points = [("a", 0.4), ("b", 0.4), ("b", 0.8), ("a", 0.3)]
    assert reserve(0, points) == pytest.approx([POISSON[2], 0, POISSON[3], 0], abs=1e-8)


def test_a_change_that_leads_to_a_point_with_a_payment():
    change = mapped(UNIT, lambda x: x / 2)
    contract = Contract([Endowment(1, 0.1, 1)])
    estimate = sensitivities(contract, change, 0.8, changes={"more": change}, **FREE)["more"]
    assert abs(estimate.value - (POISSON[2] - POISSON[3])) <= estimate.error.total < 1e-7


@pytest.mark.parametrize("atoms", [0, 1000])
def test_smooth_values_under_contractions_keep_small_bounds(atoms):
    maps = [MapKernel(UNIT, lambda x: x / 3), MapKernel(UNIT, lambda x: (1 + x) / 2)]
    model = Intensity(UNIT, [Jump(1.0, 0.5 * maps[0] + 0.5 * maps[1])])
    payments = [Endowment(1, ..., lambda t, u, x: x)]
    exact = 3 / 7 + (0.3 - 3 / 7) * math.exp(-7 / 12)
    estimate = mean(payments, model, 0.3, limits=Limits(atoms=atoms))
    assert abs(estimate.value - exact) <= estimate.error.total < 1e-8
    reserve = reserves(Contract(payments), model, limits=Limits(atoms=atoms), **FREE)
    assert abs(reserve(0, 0.3) - exact) <= reserve.error.total < 1e-8
