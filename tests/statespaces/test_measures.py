import math

import numpy as np
import pytest
from scipy import integrate, stats

from statespaces import Between, FiniteSpace, Interval, Measure, ProductSpace, SumSpace

LETTERS = FiniteSpace(["a", "b", "c"])
UNIT = Interval(0, 1, cells=5, degree=3)
RAMP = Measure.from_density(UNIT, lambda x: 2 * x)
FLAT = Measure.from_density(UNIT, lambda x: 1)


def test_a_signed_measure_on_labels():
    measure = Measure.from_masses(LETTERS, {"a": 2.0, "c": -0.5})
    positive, negative = measure.jordan()
    assert (positive.atoms(), negative.atoms()) == ({"a": 2.0}, {"c": 0.5})
    assert (measure.mass(), measure.mass({"b", "c"}), measure.total_variation()) == (1.5, -0.5, 2.5)
    assert measure.integrate(lambda x: {"a": 1, "b": 5, "c": 2}[x]) == 1.0


def test_labels_are_anything_hashable():
    labels = [None, ("x", 1), frozenset({1, 2}), 2.5, "...", 10**30]
    measure = Measure.from_masses(FiniteSpace(labels), dict.fromkeys(labels, 1.0))
    assert [measure.mass(label) for label in labels] == [1.0] * 6
    assert list(measure.atoms()) == labels


def test_sets_need_not_align_with_cells():
    assert RAMP.mass(Between(0.13, 0.77)) == pytest.approx(0.77**2 - 0.13**2, abs=1e-14)
    assert RAMP.mass(lambda x: x > 0.37) == pytest.approx(1 - 0.37**2, abs=1e-12)
    assert RAMP.integrate(lambda x: math.exp(x) if x > 0.37 else 0) == pytest.approx(
        1.26 * math.exp(0.37), abs=1e-11
    )


def test_the_algebra_of_sets():
    measure = FLAT + Measure.dirac(UNIT, 0.5)
    left, right = Between(0.1, 0.5, closed="left"), Between(0.3, 0.9)
    assert measure.mass(left) == pytest.approx(0.4)
    assert measure.mass(left | right) == pytest.approx(1.8)
    assert measure.mass(left & right) == pytest.approx(0.2)
    assert measure.mass(~left) == pytest.approx(1.6)
    assert measure.mass([left, 0.5]) == pytest.approx(1.4)
    assert measure.mass([]) == 0


def test_jordan_parts_split_a_cell_at_its_root():
    positive, negative = (RAMP - 0.7 * FLAT).jordan()
    assert negative.mass() == pytest.approx(0.35**2, abs=1e-14)
    assert positive.mass(Between(0, 0.35)) == pytest.approx(0, abs=1e-14)
    assert positive.mass() == pytest.approx(0.65**2, abs=1e-14)


def test_an_atom_is_singular_to_a_density():
    assert (RAMP - Measure.dirac(UNIT, 0.3)).total_variation() == pytest.approx(2)


def test_measures_on_different_grids_compare():
    histogram = Measure.from_density(Interval(0, 1, edges=[0, 0.3, 1], degree=0), lambda x: 2 * x)
    assert (RAMP - histogram).total_variation() == pytest.approx((0.3**2 + 0.7**2) / 2)


@pytest.mark.parametrize("degree", range(4))
def test_the_error_of_a_projection_is_its_distance(degree):
    law, space = stats.beta(2.5, 4), Interval(0, 1, cells=3, degree=degree)
    measure = Measure.from_density(space, law.pdf)
    x = (np.arange(1500) + 0.5) / 1500
    distance = integrate.trapezoid(np.abs([measure.density(y) for y in x] - law.pdf(x)), x)
    assert distance <= measure.error <= 1.3 * distance


@pytest.mark.parametrize(
    ("space", "law"),
    [
        (Interval(0, np.inf, cells=40, scale=3), stats.gamma(3)),
        (Interval(-np.inf, np.inf, cells=60, scale=2), stats.norm(0.5)),
        (Interval(-np.inf, 0, cells=40), stats.weibull_max(2)),
    ],
)
def test_unbounded_intervals_by_a_map(space, law):
    measure, x = Measure.from_density(space, law.pdf), law.ppf(0.3)
    assert measure.mass(Between(-np.inf, x)) == pytest.approx(0.3, abs=1e-6)
    assert measure.density(x) == pytest.approx(law.pdf(x), rel=1e-4)
    assert measure.integrate(lambda x: x) == pytest.approx(law.mean(), abs=1e-5)


def test_a_truncation_reports_what_it_loses():
    measure = Measure.from_density(Interval(0, np.inf, truncate=(0, 3)), lambda x: np.exp(-x))
    assert measure.mass() == pytest.approx(1 - math.exp(-3), abs=1e-12)
    assert measure.error == pytest.approx(math.exp(-3), rel=1e-3)


def test_narrow_and_infinite_peaks_are_found():
    narrow = Measure.from_density(UNIT, stats.norm(0.4321, 1e-4).pdf)
    assert narrow.mass(Between(0.4, 0.6)) == pytest.approx(1, abs=1e-9)
    arcsine = Measure.from_density(UNIT, stats.arcsine.pdf)
    assert arcsine.mass(Between(0, 0.2)) == pytest.approx(stats.arcsine.cdf(0.2), abs=1e-9)


def test_products_and_their_marginals():
    space = ProductSpace(LETTERS, UNIT, UNIT)
    letters = Measure.from_masses(LETTERS, {"a": 0.25, "b": 0.75})
    measure = space.tensor(letters, RAMP, Measure.dirac(UNIT, 0.3))
    assert measure.mass(("b", Between(0, 0.5), ...)) == pytest.approx(0.75 * 0.25)
    assert measure.mass(("b", 0.5, 0.3)) == 0
    assert measure.integrate(lambda x: (x[0] == "a") * x[1] * x[2]) == pytest.approx(0.05)
    assert (space.marginal(measure, 1) - RAMP).total_variation() < 1e-14
    assert space.marginal(measure, -1).atoms() == pytest.approx({0.3: 1})


def test_sums_and_tagged_parts():
    sick = ProductSpace(FiniteSpace(["sick"]), UNIT)
    space = SumSpace(LETTERS, UNIT, sick)
    tagged = sick.tensor(Measure.dirac(sick.factors[0], "sick"), FLAT)
    measure = Measure.dirac(space, "a") + 2 * RAMP.within(space) + 4 * tagged.within(space)
    assert [measure.mass(part) for part in space.parts] == pytest.approx([1, 2, 4])
    assert measure.mass({"a", Between(0, 0.5), ("sick", Between(0, 0.5))}) == pytest.approx(3.5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: FiniteSpace(["a", "b", "a"]), "'a' is repeated"),
        (lambda: FiniteSpace([]), "no labels"),
        (lambda: FiniteSpace([["a"]]), "unhashable"),
        (lambda: Interval(1, 0), "empty"),
        (lambda: Interval(0, 1, cells=0), "cells=0"),
        (lambda: Interval(0, 1, degree=-1), "degree=-1"),
        (lambda: Interval(0, 1, edges=[0, 0.6, 0.4, 1]), "do not increase"),
        (lambda: Interval(0, 1, edges=[0, 0.5]), "truncate="),
        (lambda: Between(1, 0), "reversed"),
        (lambda: ProductSpace(*[Interval(0, 1, cells=100)] * 3), "max_points"),
        (lambda: SumSpace(UNIT, Interval(0.9999, 2)), "overlap"),
        (lambda: Measure.dirac(UNIT, 1.5), "1.5 is not in"),
        (lambda: Measure.from_masses(LETTERS, {"a": math.nan}), "finite"),
        (lambda: Measure.from_density(UNIT, lambda x: x), "integrates to 0.5"),
        (lambda: Measure.from_density(UNIT, lambda x: 6 * x - 2), "not negative"),
        (lambda: RAMP.mass("a"), "neither a point nor a set"),
        (lambda: RAMP.mass(Between(2, 3)), "neither a point nor a set"),
        (lambda: RAMP.mass((0, 1)), "use Between"),
        (lambda: Measure.dirac(LETTERS, "a").mass(Between(0, 1)), "neither a point nor a set"),
        (lambda: ProductSpace(LETTERS, UNIT).subset("a"), "tuple of 2 sets"),
        (lambda: RAMP + Measure.dirac(LETTERS, "a"), "one space"),
        (lambda: RAMP.integrate(lambda x: np.log(x - 0.5)), "not finite"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_a_mass_that_is_off_by_rounding_is_accepted_and_counted():
    assert Measure.from_density(Interval(0, 1), lambda x: 1 - 2e-8).error >= 1.99e-8
    with pytest.raises(ValueError, match="not to 1"):
        Measure.from_density(Interval(0, 1), lambda x: 1 - 2e-7)
