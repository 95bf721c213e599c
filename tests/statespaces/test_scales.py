"""The cells of an unbounded interval keep their digits however far out they lie."""

import numpy as np
import pytest
from scipy import stats

from statespaces import Between, Interval, Measure


@pytest.mark.parametrize("mean", [1e-9, 1.0, 1e6, 1e12])
def test_an_exponential_of_any_mean_is_held_by_geometric_cells(mean):
    edges = [0, *mean * 2.0 ** np.arange(-24, 6, 0.5), np.inf]
    space = Interval(0, np.inf, edges=edges, degree=9)
    measure = Measure.from_density(space, stats.expon(scale=mean).pdf)
    assert measure.error < 1e-6
    assert measure.mass(Between(0, 0.7 * mean)) == pytest.approx(-np.expm1(-0.7), abs=1e-11)


@pytest.mark.parametrize("centre", [-1e6, 1e6])
def test_narrow_cells_far_from_the_centre_hold_a_normal(centre):
    edges = [-np.inf, *centre + np.arange(-8.0, 9.0), np.inf]
    space = Interval(-np.inf, np.inf, edges=edges, degree=9)
    measure = Measure.from_density(space, stats.norm(centre).pdf)
    assert measure.error < 1e-8
    mass = measure.mass(Between(-np.inf, centre + 0.25))
    assert mass == pytest.approx(stats.norm.cdf(0.25), abs=1e-9)


def test_edges_come_back_as_they_were_given():
    edges = [0, 0.1, 0.3, 7.0, 1e9, np.inf]
    assert Interval(0, np.inf, edges=edges).edges.tolist() == edges
