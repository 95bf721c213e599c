"""Interval arithmetic, against fractions."""

import math
import operator
import sys
from fractions import Fraction

import numpy as np
import pytest

from statespaces.expressions.graph.enclosure import Enclosure
from statespaces.proofs import intervals

INF = math.inf
HUGE = sys.float_info.max
OPERATIONS = {
    intervals.add: operator.add,
    intervals.subtract: operator.sub,
    intervals.multiply: operator.mul,
    intervals.divide: operator.truediv,
}


@pytest.fixture(autouse=True)
def _silence():
    with np.errstate(all="ignore"):
        yield


def some_intervals(rng, count=600):
    pool = np.concatenate(
        [
            rng.normal(size=200),
            rng.integers(-20, 20, 200) / 4,
            np.ldexp(rng.uniform(-1, 1, 200), rng.integers(-1074, 1025, 200)),
            np.repeat([0, 1, -1, HUGE, -HUGE, 5e-324, -1.5e-323, sys.float_info.min], 15),
        ]
    )
    return Enclosure(*np.sort(rng.choice(pool, (2, count)), axis=0))


def is_next_below(end, exact):
    after = math.nextafter(end, INF)
    return end <= exact < after


@pytest.mark.parametrize("rule", OPERATIONS)
def test_each_end_is_the_nearest_float_outside(rule):
    rng = np.random.default_rng(1)
    a = some_intervals(rng)
    b = some_intervals(rng)
    for *ends, low, high in np.transpose([*a, *b, *rule(a, b)]).tolist():
        if rule is intervals.divide and ends[2] <= 0 <= ends[3]:
            continue
        corners = [OPERATIONS[rule](Fraction(x), Fraction(y)) for x in ends[:2] for y in ends[2:]]
        assert is_next_below(low, min(corners))
        assert is_next_below(-high, -max(corners))


@pytest.mark.parametrize("exponent", [-3, -2, 0, 1, 2, 3, 6, 11])
def test_integer_powers(exponent):
    a = some_intervals(np.random.default_rng(2), 150)
    for first, last, low, high in np.transpose(
        [*a, *intervals.integer_power(a, exponent)]
    ).tolist():
        if exponent < 0 and first <= 0 <= last:
            continue
        values = [Fraction(x) ** exponent for x in (first, last, min(max(first, 0), last))]
        assert low <= min(values) and max(values) <= high
        if all(1e-200 < abs(value) < 1e200 for value in values):
            assert [low, high] == pytest.approx([min(values), max(values)], rel=4e-15, abs=0)


@pytest.mark.parametrize(
    ("rule", "a", "b", "expected"),
    [
        (intervals.add, (-INF, 1), (2, INF), (-INF, INF)),
        (intervals.add, (np.nan, 1), (2, 3), (-INF, 4)),
        (intervals.subtract, (1, INF), (-INF, 1), (0, INF)),
        (intervals.multiply, (0, 0), (-INF, INF), (0, 0)),
        (intervals.multiply, (0, 1), (2, INF), (0, INF)),
        (intervals.multiply, (1, np.nan), (2, 3), (-INF, INF)),
        (intervals.divide, (1, 2), (0, 4), (0.25, INF)),
        (intervals.divide, (1, 2), (-4, 0), (-INF, -0.25)),
        (intervals.divide, (0, 2), (-0.0, 4), (0, INF)),
        (intervals.divide, (1, INF), (1, INF), (0, INF)),
        (intervals.divide, (1, np.nan), (1, 2), (0.5, INF)),
        (intervals.divide, (1, 2), (-1, 1), (-INF, INF)),
        (intervals.divide, (1, 2), (0, 0), (-INF, INF)),
    ],
)
def test_zeros_and_infinities(rule, a, b, expected):
    assert rule(Enclosure.between(*a), Enclosure.between(*b)) == expected


@pytest.mark.parametrize("rule", OPERATIONS)
def test_ends_broadcast(rule):
    result = rule(Enclosure.between(1, [2, 3, 4]), Enclosure.between([[1], [2]], 5))
    assert np.broadcast(*result).shape == (2, 3)
