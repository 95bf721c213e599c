"""Gauss rules, Chebyshev series and profiles, against arbitrary precision."""

from fractions import Fraction
from itertools import pairwise

import mpmath
import numpy as np
import pytest

from statespaces.proofs.ball import Ball, sum_by
from statespaces.proofs.chebyshev import chebyshev, differentiation, means
from statespaces.proofs.elements import shape_series
from statespaces.proofs.gauss import proved_gauss
from statespaces.proofs.profiles import TERMS, Profile, root_mean_square


@pytest.fixture(autouse=True)
def many_digits():
    with mpmath.workdps(60), np.errstate(all="ignore"):
        yield


def holds(ball, exact):
    return abs(mpmath.mpf(float(ball.mid)) - exact) <= float(ball.radius)


def legendre_root(count, guess):
    return mpmath.findroot(lambda x: mpmath.legendre(count, x), 2 * guess - 1)


@pytest.mark.parametrize("count", [1, 2, 12, 24, 43, 64])
def test_a_rule_holds_the_exact_nodes_and_weights(count):
    rule = proved_gauss(count)
    for index in {0, count // 3, count - 1}:
        root = legendre_root(count, rule.nodes.mid[index])
        slope = mpmath.diff(lambda x: mpmath.legendre(count, x), root)
        assert holds(rule.nodes[index], (root + 1) / 2)
        assert holds(rule.weights[index], 1 / ((1 - root**2) * slope**2))
    assert (rule.nodes.radius < 2e-16 * rule.nodes.mid).all()


def test_values_at_the_nodes_give_the_exact_chebyshev_coefficients():
    rule = proved_gauss(9)
    roots = [legendre_root(9, node) for node in rule.nodes.mid]
    inverse = mpmath.matrix([[mpmath.chebyt(k, x) for k in range(9)] for x in roots]) ** -1
    assert all(holds(rule.to_chebyshev[j, k], inverse[k, j]) for j, k in np.ndindex(9, 9))


@pytest.mark.parametrize("radius", [0, 1e-15, 1e-9])
@pytest.mark.parametrize("length", [1.0, 0.7, 1e-3, 1e-200])
def test_the_recurrence_stays_within_its_radius(length, radius):
    rng = np.random.default_rng(1)
    shares = np.concatenate([rng.random(6), [0, 1, 0.5, 1e-17, 1 - 1e-16, 1 - 1e-9]])
    x = shares * length
    shifts = radius * length * rng.choice([-0.5, 0.5], (2, len(x)))
    discs = Ball(x + shifts[0], np.array(radius * length))
    terms = chebyshev(discs, TERMS, Ball(length + shifts[1], discs.radius))
    for index, k in np.ndindex(len(x), TERMS):
        ratio = mpmath.mpf(x[index]) / length
        assert holds(terms[index, k], mpmath.mpf(length) ** k * mpmath.chebyt(k, 2 * ratio - 1))
    assert terms.radius.max() < 1e-12 + 3000 * radius


def test_the_recurrence_knows_nothing_on_wide_discs():
    assert chebyshev(Ball(np.array([0.5]), np.array(0.1)), 8).radius.max() == np.inf


def test_derivatives_and_means_of_the_terms_are_exact():
    x = mpmath.mpf("0.3")
    for k in range(12):
        slope = sum(c * mpmath.chebyt(j, 2 * x - 1) for j, c in enumerate(differentiation(12)[k]))
        assert abs(slope - 2 * k * mpmath.chebyu(k - 1, 2 * x - 1)) < 1e-50
        mean = mpmath.quad(lambda x, k=k: mpmath.chebyt(k, 2 * x - 1), [0, 1])
        assert holds(means(12)[k].widened(1e-50), mean)


def test_every_shape_has_the_mass_one():
    masses = shape_series(7) @ means(7)[:, None]
    assert (np.abs(masses.mid - 1) <= masses.radius).all()
    assert masses.radius.max() < 1e-13


def test_sums_by_key_hold_the_exact_sums():
    rng = np.random.default_rng(2)
    values = rng.normal(size=300) * 10.0 ** rng.integers(-8, 8, 300)
    keys = rng.integers(0, 3, 300)
    sums = sum_by(keys, Ball.of(values), 4)
    assert all(holds(sums[key], mpmath.fsum(values[keys == key])) for key in range(4))


def test_overlapping_pieces_have_the_variation_of_their_sum():
    rng = np.random.default_rng(3)
    tiny = Fraction(1, 10**30)
    ends = np.array([[0, 1], [Fraction(1, 3), 2], [1 - tiny, 1 + tiny]], dtype=object)
    coefficients = np.zeros((3, 1, TERMS))
    coefficients[:, 0, :3] = rng.normal(size=(3, 3))
    pieces = [
        (*(mpmath.mpf(x.numerator) / x.denominator for x in own), c)
        for own, (c,) in zip(ends, coefficients, strict=True)
    ]

    def density(x):
        inside = [(2 * (x - a) / (b - a) - 1, b - a, c) for a, b, c in pieces if a < x < b]
        return sum((c[0] + c[1] * z + c[2] * (2 * z * z - 1)) / width for z, width, c in inside)

    exact = 0
    for a, b in pairwise(sorted({x for piece in pieces for x in piece[:2]})):
        values = [density(a + (b - a) * share) * (b - a) for share in (0.25, 0.5, 0.75)]
        parabola = np.polynomial.Polynomial.fit([0.25, 0.5, 0.75], np.array(values, float), 2)
        roots = [x.real for x in parabola.roots() if not x.imag and 0 < x.real < 1]
        exact += np.abs(np.diff(parabola.integ()(np.array([0, *roots, 1])))).sum()
    variation = Profile(ends, Ball.of(coefficients)).variation(np.ones(1), 1e-9)
    assert abs(variation.mid - exact) <= variation.radius < 1e-9


def test_the_root_mean_square_is_that_of_the_polynomial():
    nodes = proved_gauss(3).nodes
    assert 0 <= root_mean_square(nodes * nodes) - mpmath.sqrt(mpmath.mpf(1) / 5) < 1e-14
