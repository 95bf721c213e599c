"""A measure remembers its densities, and is projected from them on any other basis."""

import math
import pickle

import numpy as np
import pytest
from scipy import stats

from approximations import solve
from kernels import Intensity, Jump
from kernels.library.constant import ConstantKernel
from statespaces import Between, FiniteSpace, Interval, Measure, Points, SumSpace
from statespaces.measure import cuts_of_measure, draw, on_basis

COARSE = Interval(0, 1, cells=2, degree=1)
LABELLED = SumSpace(FiniteSpace(["out"]), COARSE)


def rising(x):
    return np.exp(x) / (math.e - 1)


RISING = Measure.from_density(COARSE, rising)
STEP = Measure.from_density(COARSE, lambda x: (x < 0.3) / 0.3)


@pytest.mark.parametrize(
    "measure",
    [RISING, -3 * RISING, 0.5 * RISING + 0.5 * Measure.dirac(COARSE, 0.2) - 0.1 * RISING],
)
def test_the_error_falls_at_the_order_of_the_new_basis(measure):
    bases = [Interval(0, 1, cells=n, degree=2).basis.with_atoms([0.2]) for n in (4, 8)]
    coarse, fine = (on_basis(measure, basis).error for basis in bases)
    assert math.log2(coarse / fine) == pytest.approx(3, abs=0.05)


def test_a_density_on_a_part_is_projected_afresh_again_and_again():
    measure = 0.75 * RISING.within(LABELLED) + 0.25 * Measure.dirac(LABELLED, "out")
    measure = pickle.loads(pickle.dumps(measure))
    for _ in range(3):
        measure = on_basis(measure, measure.basis.refined())
    assert measure.error < 1e-13
    assert measure.density(0.37) == pytest.approx(0.75 * rising(0.37), abs=1e-12)
    assert measure.atoms() == {"out": 0.25}


@pytest.mark.parametrize("end", [1, 30])
def test_another_window_loses_what_the_density_has_beyond_it(end):
    measure = Measure.from_density(Interval(0, np.inf, truncate=(0, 3)), stats.expon.pdf)
    moved = on_basis(measure, Interval(0, np.inf, degree=12, truncate=(0, end)).basis)
    assert moved.mass() == pytest.approx(-math.expm1(-end), abs=1e-13)
    assert moved.error == pytest.approx(math.exp(-end), abs=1e-12)


def test_a_measure_without_an_exact_form_keeps_its_error():
    measure = Measure(COARSE, COARSE.basis, RISING.weights, RISING.error)
    assert on_basis(measure, COARSE.basis.refined()).error == pytest.approx(RISING.error)


def test_a_black_box_that_has_changed_keeps_its_first_projection():
    powers = [1]

    def density(x):
        return (powers[0] + 1) * float(repr(float(x))) ** powers[0]

    measure = Measure.from_density(COARSE, density)
    powers[0] = 2
    assert on_basis(measure, COARSE.basis.refined()).density(0.2) == pytest.approx(0.4)


def test_a_recorded_density_is_kept_as_it_was():
    measures = [Measure.from_density(COARSE, lambda x: (n + 1) * x**n) for n in (2, 3)]  # noqa: B023
    assert on_basis(measures[0], COARSE.basis.refined()).density(0.2) == pytest.approx(0.12)


def test_the_cuts_are_at_the_breaks_and_the_atoms():
    measure = (0.5 * STEP + 0.5 * Measure.dirac(COARSE, 0.8)).within(LABELLED)
    cuts = cuts_of_measure(measure)
    assert sorted(cut.low for cut in cuts) == pytest.approx([0.3, 0.8])
    assert on_basis(measure, measure.basis.fitted_to(*cuts)).error < 1e-13
    assert ConstantKernel(measure).cuts_after(Points.of(["out"])) == cuts


def test_a_mixture_is_drawn_by_its_true_masses():
    short = Interval(0, np.inf, truncate=(0, 0.5))
    measure = 0.5 * Measure.from_density(short, stats.expon.pdf) + 0.5 * Measure.dirac(short, 0.0)
    draws = np.asarray(draw(measure, np.random.default_rng(0), 4000))
    assert (draws == 0).mean() == pytest.approx(0.5, abs=0.03)


def test_a_solver_projects_the_start_and_the_target_on_its_own_cells():
    jump = Jump(lambda t, u, x: 1.0 + (x < 0.3), STEP)  # which puts an edge at the step
    law = solve(Intensity(COARSE, [jump]), STEP, span=(0, 1))
    assert law.probability(1, Between(0, 0.1)) == pytest.approx(1 / 3, abs=1e-8)
    assert law.error(1).total < 1e-8
