"""Jumps in their normal form: lifted, scaled, and with kernels that vary."""

import itertools
import struct

import numpy as np
import pytest
from scipy import special

from approximations import Limits, simulate, solve
from kernels import DensityKernel, Intensity, Jump, MapKernel, RateTable
from kernels.intensity.discrete import DiscreteIntensity
from kernels.intensity.intensity import terms_of
from statespaces import Between, FiniteSpace, Interval, Measure, ProductSpace, SumSpace
from valuation import Contract, Endowment, first_passage, moments, present_value, sensitivities

UNIT = Interval(0, 1, cells=2, degree=0)
LIFE = FiniteSpace(["alive", "dead"])


def test_a_varying_kernel_reports_its_defect_and_moves_only_its_mass():
    def tilted(t, u):
        return DensityKernel(UNIT, lambda x, y: 1 + t * (2 * y - 1))

    discrete = DiscreteIntensity(terms_of(Intensity(UNIT, [Jump(3.0, tilted)])), UNIT.basis)
    t, u = np.array([0.0, 0.4, 0.8]), np.ones(3)
    rates = discrete.rates(t, u)
    assert rates.min() > -1e-12
    assert discrete.by_source(rates) == pytest.approx(3)
    # A line of the slope 2t is t/4 away from its means on two cells.
    ratios = discrete.by_source(rates * discrete.defects(t, u))[:, 1:] / (3 * t[1:] / 4)
    assert ((ratios >= 1) & (ratios < 1.15)).all()


def test_a_lifted_varying_kernel_keeps_its_defect():
    moving = Intensity(UNIT, [Jump(1.0, lambda t, u: MapKernel(UNIT, lambda x: t / 2))])
    space = ProductSpace(LIFE, UNIT)
    basis = space.basis.with_atoms([("alive", 0.3)])
    discrete = DiscreteIntensity(terms_of(moving.lift(space, resets=True)), basis)
    place = np.array([0.5]), np.array([1.0])
    misplaced = discrete.by_source(discrete.rates(*place) * discrete.defects(*place))
    assert misplaced == pytest.approx(2)  # from every element, an atom is spread over a cell


def test_a_lift_of_a_lift_acts_on_one_coordinate_of_one_part():
    pairs = ProductSpace(FiniteSpace("ab"), LIFE)
    union = SumSpace(FiniteSpace(["absent"]), pairs)
    whole = ProductSpace(union, FiniteSpace([0, 1]))
    death = Intensity.from_rates(LIFE, {("alive", "dead"): lambda t, u: 2 * u})
    model = death.lift(pairs, resets=True).lift(union, resets=True).lift(whole, resets=True)
    start = {(("b", "alive"), 1): 0.6, ("absent", 0): 0.4}
    target = (("b", "dead"), 1)
    expected = 0.6 * -np.expm1(-1)
    assert solve(model, start, span=(0, 1)).probability(1, target) == pytest.approx(expected)
    passage = first_passage(model, start, target, span=(0, 1))
    assert passage.probability(1) == pytest.approx(expected)
    estimate = simulate(model, start, span=(0, 1), rng=1).probability(1, target)
    assert abs(estimate.value - expected) < estimate.error.total


@pytest.mark.parametrize("centre", [0.004, 0.996])
def test_a_peak_of_a_rate_is_found_beyond_the_outermost_node(centre):
    side = Interval(0, 1, cells=4, degree=3)
    width = 1e-4
    jump = Jump(lambda t, u, x: 1e-3 * np.exp(-(((x - centre) / width) ** 2)), "dead", on=side)
    intensity = Intensity(SumSpace(LIFE, side), [jump])
    law = solve(intensity, Measure.from_density(side, lambda x: 1.0), span=(0, 1), tol=1e-3)
    orders = np.arange(1, 4)  # ∫ (1 − exp(−rate)) dx, term by term
    terms = -((-1e-3) ** orders) / special.factorial(orders) * width * np.sqrt(np.pi / orders)
    assert abs(law.probability(1, "dead") - terms.sum()) <= law.error(1).total < terms.sum()


def test_a_table_gives_one_value_as_it_gives_many():
    table = RateTable([[1, 2], [3, 4], [5, 6]], ages=[0, 1, 2.5], durations=[0, 0.5])
    t, u = (x.ravel() for x in np.meshgrid([0, 0.5, 1, 2.5, 4.0], [0, 0.2, 0.5, 9.0]))
    assert [float(table(*place)) for place in zip(t, u, strict=True)] == table(t, u).tolist()


TO_HALF, TO_END = MapKernel(UNIT, lambda x: 0.5), MapKernel(UNIT, lambda x: 0.9)


@pytest.mark.parametrize(
    "payment",
    [Endowment(1, Between(0.4, 0.5), 1), Endowment(1, ..., lambda t, u, x: 1.0 * (x == 0.5))],
    ids=["set", "amount"],
)
def test_a_kernel_that_rests_on_a_point_for_a_while_puts_an_atom_there(payment):
    jump = Jump(1.0, lambda t, u: TO_HALF if 0.5 < t < 0.52 else TO_END, on=0.0)
    model = Contract([payment]), Intensity(UNIT, [jump])
    expected = np.exp(-0.5) - np.exp(-0.52)
    backward = moments(*model, 0.0, span=(0, 1), force_of_interest=0, order=1).mean
    forward = present_value(model[0], solve(model[1], 0.0, span=(0, 1)), force_of_interest=0)
    for estimate in (backward, forward):
        assert abs(estimate.value - expected) <= estimate.error.total < 1e-6


@pytest.mark.filterwarnings("ignore:the space error")
def test_an_atom_that_a_varying_kernel_spreads_over_a_cell_is_charged_in_full():
    # Only the first jump's atoms are kept, so the second lands in the cell past the set's end.
    to_edge = MapKernel(UNIT, lambda x: 0.25)
    jumps = [Jump(1.0, 0.8, on=1.0), Jump(1.0, lambda t, u: to_edge, on=0.8)]
    contract = Contract([Endowment(1, Between(0, 0.25), 1)])
    options = {"span": (0, 1), "force_of_interest": 0, "order": 1, "limits": Limits(atoms=0)}
    estimate = moments(contract, Intensity(UNIT, jumps), 1.0, **options).mean
    both_jumps = 1 - 2 * np.exp(-1)
    assert 0.01 < abs(estimate.value - both_jumps) <= estimate.error.total


@pytest.mark.filterwarnings("ignore:the space error")
def test_what_a_start_assumes_travels_through_a_product_and_into_a_sensitivity():
    density = Measure.from_density(UNIT, lambda x: len(struct.pack("d", x)) / 8)
    space = ProductSpace(LIFE, UNIT)
    start = space.marginal(space.tensor(Measure.dirac(LIFE, "alive"), density), 1)
    model = Intensity(UNIT, [Jump(1.0, 0.9)])
    contract = Contract([Endowment(1, Between(0, 0.5), 1)])
    options = {"span": (0, 1), "force_of_interest": 0, "changes": {"more": model}}
    estimate = sensitivities(contract, model, start, **options)["more"]
    assert abs(estimate.value + 0.5 * np.exp(-1)) <= estimate.error.total
    assert any("density is a black box" in sentence for sentence in estimate.error.assumes)


@pytest.mark.parametrize(
    "route", [(1.0, 0.8, 0.25), (1.0, 0.8, 0.6, 0.1), (0.9, 0.7, 0.55, 0.4, 0.25)], ids=len
)
def test_a_value_follows_a_chain_of_points_through_the_cells(route):
    jumps = [Jump(1.0, target, on=source) for source, target in itertools.pairwise(route)]
    model = Contract([Endowment(1, Between(0, 0.25), 1)]), Intensity(UNIT, jumps)
    expected = special.gammainc(len(jumps), 1)  # the chance of so many arrivals by the time 1
    estimate = moments(*model, route[0], span=(0, 1), force_of_interest=0, order=1).mean
    assert abs(estimate.value - expected) <= estimate.error.total < 1e-6
