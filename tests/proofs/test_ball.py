"""Arithmetic on discs, against arbitrary precision."""

import math
import operator
from fractions import Fraction

import mpmath as mp
import numpy as np
import pytest

from statespaces.expressions.graph.enclosure import Enclosure
from statespaces.proofs.ball import UNIT, Ball, above, total

OPERATIONS = [operator.add, operator.sub, operator.mul, operator.truediv]
exact = np.vectorize(Fraction, otypes=[object])


@pytest.fixture(autouse=True)
def _precise_and_silent():
    with np.errstate(all="ignore"), mp.workprec(4400):  # sums of products of floats are exact
        yield


def some_discs(rng, shape, decades):
    mid = rng.choice([-1, 1], shape) * 10 ** rng.uniform(-decades, min(decades, 308), shape)
    share = 10 ** rng.uniform(-18, 0.3, shape) * (rng.random(shape) < 0.6)
    return Ball(mid, np.abs(mid) * share)


@pytest.mark.parametrize("decades", [2, 323])
@pytest.mark.parametrize("operation", OPERATIONS)
def test_an_operation_holds_its_complex_results_tightly(operation, decades):
    rng = np.random.default_rng(1)
    a = some_discs(rng, 150, decades)
    b = some_discs(rng, 150, decades)
    c = operation(a, b)
    rows = np.transpose([a.mid, a.radius, b.mid, b.radius, c.mid, c.radius]).tolist()
    for x, r, y, s, mid, radius in rows:
        if not math.isfinite(mid + radius):
            assert decades > 2 or (operation is operator.truediv and s >= abs(y))
            continue
        farthest = max(
            abs(operation(x + first * mp.mpf(r), y + second * mp.mpf(s)) - mid)
            for first, second in [(1, 1), (1, -1), (-1, 1), (-1, -1), (mp.j, mp.j)]
        )
        assert farthest <= radius
        assert decades > 2 or radius <= 1.001 * farthest + 2.1 * UNIT * abs(mid)


@pytest.mark.parametrize("decades", [1, 150])
def test_products_of_matrices_and_sums(decades):
    rng = np.random.default_rng(2)
    a = some_discs(rng, (4, 30), decades)
    b = some_discs(rng, (30, 3), decades)
    # These points put the first entry of the product farthest from its centre.
    x = exact(a.mid) + exact(a.radius * np.sign(b.mid[:, 0]))
    y = exact(b.mid) + exact(b.radius * np.sign(a.mid[0, :, None]))
    cases = [
        (a @ b, x @ y),
        (a.mid @ Ball.of(b.mid), exact(a.mid) @ exact(b.mid)),
        (a.sum(1), (exact(a.mid) + exact(a.radius)).sum(1)),
        (Ball.of(a.mid).sum(0), exact(a.mid).sum(0)),
    ]
    for disc, value in cases:
        assert (np.abs(value - exact(disc.mid)) <= exact(disc.radii)).all()
    assert (cases[1][0].radius <= 32 * UNIT * np.abs(a.mid) @ np.abs(b.mid) + 1e-100).all()


def test_sums_that_round_down_each_time_are_bounded():
    sizes = np.full((1000, 2), 0.99 * UNIT)
    sizes[0] = 1
    truth = exact(sizes).sum(0)[0]
    assert sizes.sum(0)[0] == 1
    assert truth <= total(sizes, 0)[0] <= 1 + 2100 * UNIT
    assert truth - 1 <= Ball.of(sizes).sum(0).radius[0]
    assert above(1e-200 * 1e-200) > 0


@pytest.mark.parametrize("decades", [1, 323])
def test_discs_and_intervals_hold_each_other(decades):
    a = some_discs(np.random.default_rng(3), 200, decades)
    a = a[np.isfinite(a.magnitude)]
    low, high = map(exact, a.ends)
    assert (low <= exact(a.mid) - exact(a.radius)).all()
    assert (high >= exact(a.mid) + exact(a.radius)).all()
    assert (exact(a.magnitude) >= np.abs(exact(a.mid)) + exact(a.radius)).all()
    back = Ball.around(a.ends)
    assert (np.maximum(high - exact(back.mid), exact(back.mid) - low) <= exact(back.radius)).all()


@pytest.mark.parametrize("value", [Fraction(1, 3), Fraction(2**60 + 1), Fraction(1, 10**330)])
def test_a_rounded_fraction(value):
    disc = Ball.rounded(value)
    assert 0 < abs(Fraction(float(disc.mid)) - value) <= float(disc.radius)


@pytest.mark.parametrize("operation", [*OPERATIONS, operator.matmul])
@pytest.mark.parametrize(("mid", "radius"), [(np.inf, 0), (np.nan, 0), (1, np.inf), (1, np.nan)])
def test_what_is_unknown_stays_unknown(operation, mid, radius):
    unknown = Ball(np.full(1, float(mid)), np.full(1, float(radius)))
    for other in (Ball.of([0.0]), Ball.of([2.0])):
        for result in (operation(unknown, other), operation(other, unknown)):
            assert result.magnitude == np.inf
            assert result.ends == Enclosure.between(-np.inf, np.inf)
