"""The proved enclosures of functions, against arbitrary precision."""

import math
import sys

import mpmath as mp
import numpy as np
import pytest
from scipy import special

from statespaces.expressions.graph.elementary import ELEMENTARY
from statespaces.expressions.graph.enclosure import Enclosure
from statespaces.proofs.ball import UNIT, Ball
from statespaces.proofs.functions import RULES, circular, exponential, power, power_range

INF = math.inf
HUGE = sys.float_info.max
LINE = (-INF, INF)


def erfc(z):
    """Far beyond underflow mpmath gives up, and any positive number that small will do."""
    return mp.erfc(z if abs(z) < 1e6 else mp.sign(z) * 1e6)


# Each function, its domain, and the most roundings by which a rule may miss it.
TRUTHS = {
    np.exp: (mp.exp, LINE, 8),
    np.expm1: (mp.expm1, LINE, 20),
    np.log: (mp.log, (0, INF), 12),
    np.log1p: (mp.log1p, (-1, INF), 16),
    np.sqrt: (mp.sqrt, (0, INF), 2),
    np.sin: (mp.sin, LINE, 12),
    np.cos: (mp.cos, LINE, 12),
    np.exp2: (lambda z: 2**z, LINE, 8),
    np.log2: (lambda z: mp.log(z, 2), (0, INF), 20),
    np.log10: (mp.log10, (0, INF), 30),
    np.cbrt: (lambda z: mp.cbrt(z) if z.real >= 0 else -mp.cbrt(-z), LINE, 12),
    np.sinh: (mp.sinh, LINE, 24),
    np.cosh: (mp.cosh, LINE, 50),
    np.tanh: (mp.tanh, LINE, 44),
    np.arctanh: (mp.atanh, (-1, 1), 20),
    special.expit: (lambda z: 1 / (1 + mp.exp(-z)), LINE, 12),
    special.logit: (lambda z: mp.log(z / (1 - z)), (0, 1), 20),
    np.arctan: (mp.atan, LINE, 24),
    np.arcsin: (mp.asin, (-1, 1), 28),
    np.arccos: (mp.acos, (-1, 1), 28),
    np.arcsinh: (mp.asinh, LINE, 30),
    special.erf: (mp.erf, LINE, 20),
    special.erfc: (erfc, LINE, 80),
    special.ndtr: (lambda z: erfc(-z / mp.sqrt(2)) / 2, LINE, 80),
    special.exp1: (mp.e1, (0, INF), 150),
}
# How many roundings of an inner value are magnified.
MAGNIFIED = {
    np.exp2: lambda x: 4 * abs(x),
    np.cbrt: lambda x: 5 * abs(math.log(abs(x))),
    np.cosh: abs,
    special.logit: lambda x: 10 / max(abs(x - 0.5), 1e-30),
    special.erfc: lambda x: 2 * x * x,
    special.ndtr: lambda x: 6 * x * x,
}
each_function = pytest.mark.parametrize("ufunc", TRUTHS, ids=lambda ufunc: ufunc.__name__)


@pytest.fixture(autouse=True)
def _precise_and_silent():
    with np.errstate(all="ignore"), mp.workdps(50):
        yield


def arguments(ufunc, count):
    """Return ordinary and extreme floats within the domain."""
    rng = np.random.default_rng(3)
    near_one = 1 + rng.uniform(-1, 1, count) * 10 ** rng.uniform(-16, 0, count)
    sizes = [
        rng.uniform(0, 1, count),
        rng.uniform(0, 8, count),
        10 ** rng.uniform(-3, 3, count),
        10 ** rng.uniform(-323, 308, count),
        near_one,
    ]
    edges = [
        0,
        5e-324,
        0.29,
        0.34,
        0.41,
        0.5,
        0.7071,
        1,
        2,
        np.pi,
        26.5,
        709.7,
        710,
        745,
        1e8,
        HUGE,
    ]
    x = np.concatenate(sizes) * rng.choice([-1, 1], 5 * count)
    x = np.concatenate([x, edges, np.negative(edges)])
    first, last = TRUTHS[ufunc][1]
    return x[(first < x) & (x < last)]


def test_the_constants():
    assert abs(mp.mpf(circular.PI.numerator) / circular.PI.denominator - mp.pi) < 1e-38
    assert abs(mp.mpf(exponential.LOG_2.numerator) / exponential.LOG_2.denominator - mp.ln2) < 1e-38


def test_every_rule_is_tested():
    assert RULES.keys() == TRUTHS.keys() == ELEMENTARY.keys()


@each_function
def test_values_at_floats_are_enclosed_tightly(ufunc):
    truth, _, units = TRUTHS[ufunc]
    x = arguments(ufunc, 100)
    disc = RULES[ufunc].on_discs(Ball.of(x))
    ends = RULES[ufunc].on_intervals(Enclosure(x, x))
    for point, mid, radius, low, high in np.transpose([x, disc.mid, disc.radii, *ends]).tolist():
        exact = truth(mp.mpf(point))
        assert low <= exact <= high, point
        if math.isfinite(mid + radius):
            assert abs(exact - mid) <= radius, point
        if 1e-100 < abs(point) < 500 and 1e-200 < abs(exact) < 1e200 and abs(point) != np.pi:
            allowed = (units + MAGNIFIED.get(ufunc, lambda x: 0)(point)) * UNIT * abs(exact)
            assert radius <= allowed, point
            assert high - low <= 2 * allowed, point


@each_function
def test_complex_values_are_enclosed_tightly(ufunc):
    truth, (first, last), _ = TRUTHS[ufunc]
    rng = np.random.default_rng(4)
    x = rng.choice([-1, 1], 60) * 10 ** rng.uniform(-2, 1.3, 60)
    x = x[(first < x) & (x < last)]
    r = 10 ** np.where(rng.random(len(x)) < 0.3, rng.uniform(-13, -2), rng.uniform(-2, 1, len(x)))
    disc = RULES[ufunc].on_discs(Ball(x, r))
    turns = [mp.expjpi(mp.mpf(k) / 8) for k in range(9)]
    for a, reach, mid, radius in np.transpose([x, r, disc.mid, disc.radii]).tolist():
        room = min(a - first, last - a)
        room = abs(a) if ufunc is np.cbrt else room
        if not math.isfinite(mid + radius):
            assert reach > min(room, 1) / 3, (a, reach)
            continue
        assert reach < room
        farthest = max(abs(truth(a + reach * turn) - mid) for turn in turns)
        assert farthest <= radius, (a, reach)
        if reach < min(room, 1 / abs(a), 1) / 3 or ufunc in (np.exp, np.log, np.sin, np.sqrt):
            assert radius <= 3 * farthest + 100 * UNIT * abs(mid), (a, reach)


@each_function
def test_ranges_are_enclosed_tightly(ufunc):
    truth = TRUTHS[ufunc][0]
    x = arguments(ufunc, 30)
    pairs = np.sort(np.random.default_rng(5).choice(x[np.abs(x) < 9], (2, 25)), axis=0)
    ends = RULES[ufunc].on_intervals(Enclosure(*pairs))
    for first, last, low, high in np.transpose([*pairs, *ends]).tolist():
        turns = [k * mp.pi / 2 for k in range(-6, 7) if first < k * mp.pi / 2 < last]
        values = [truth(mp.mpf(point)) for point in (first, last, *turns)]
        assert low <= min(values) and max(values) <= high
        assert [low, high] == pytest.approx([min(values), max(values)], rel=1e-12, abs=1e-20)


@each_function
def test_nothing_is_known_of_an_unknown_disc(ufunc):
    mid = np.array([np.nan, INF, -INF, 0.5, 0.5])
    disc = RULES[ufunc].on_discs(Ball(mid, np.array([0, 0, 0, INF, np.nan])))
    assert not np.isfinite(disc.radii).any()


@each_function
def test_single_numbers_and_shared_radii(ufunc):
    single = RULES[ufunc].on_discs(Ball(np.array(0.5), np.array(0.1)))
    many = RULES[ufunc].on_discs(Ball(np.full((2, 3), 0.5), np.full(3, 0.1)))
    assert single.shape == () and many.shape == (2, 3)
    assert many.radii == pytest.approx(float(single.radius))


@each_function
def test_the_whole_line_gives_the_range(ufunc):
    low, high = RULES[ufunc].on_intervals(Enclosure.between(*LINE))
    values = ufunc(np.array([*TRUTHS[ufunc][1], *np.arange(-2, 3) * np.pi / 2]))
    assert [low, high] == [near(np.nanmin(values)), near(np.nanmax(values))]


def near(value):
    return pytest.approx(value, rel=1e-13, abs=1e-300)


@pytest.mark.parametrize(
    ("ufunc", "ends", "expected"),
    [
        (np.exp, (1e6, 2e6), (near(HUGE), INF)),
        (np.exp, (-INF, -1e6), (0, near(0))),
        (np.exp, (0, 0), (1, 1)),
        (np.expm1, (0, 0), (0, 0)),
        (np.log, (-1, 1), (-INF, 0)),
        (np.log, (-2, -1), LINE),
        (np.log1p, (0, INF), (0, INF)),
        (np.sqrt, (0, 9), (0, 3)),
        (np.sin, (0, 2), (0, 1)),
        (np.tanh, (0, 1e6), (0, 1)),
        (np.sinh, (0, 0), (0, 0)),
        (np.cosh, (-1, INF), (1, INF)),
        (np.cbrt, (0, 8), (0, near(2))),
        (np.arcsinh, (0, 0), (0, 0)),
        (np.arcsin, (2, 3), LINE),
        (np.arccos, (1, 2), (0, 0)),
        (special.expit, (0, 1e6), (0.5, 1)),
        (special.logit, (0.5, 1), (0, INF)),
        (special.erf, (0, 1e6), (0, 1)),
        (special.exp1, (-2, -1), LINE),
    ],
)
def test_exact_ends(ufunc, ends, expected):
    assert tuple(map(float, RULES[ufunc].on_intervals(Enclosure.between(*ends)))) == expected


@pytest.mark.parametrize(
    ("base", "exponent", "expected"),
    [
        ((0, 4), (0, 0), (1, 1)),
        ((0, 4), (0.5, 0.5), (0, near(2))),
        ((-1, 4), (0.5, 0.5), (0, near(2))),
        ((0, 4), (-0.5, -0.5), (near(0.5), INF)),
        ((0.1, 0.3), (1, 1), (0.1, 0.3)),
        ((1, INF), (-2, -1), (0, 1)),
        ((0.5, 4), (-1, 2), (near(0.25), near(16))),
        ((-1, 4), (2.5, 3), LINE),
        ((-2, -1), (0.5, 0.5), LINE),
    ],
)
def test_ranges_of_powers(base, exponent, expected):
    ends = power_range(Enclosure.between(*base), Enclosure.between(*exponent))
    assert tuple(map(float, ends)) == expected


def test_powers():
    rng = np.random.default_rng(6)
    x = 10 ** rng.uniform(-30, 30, 100)
    y = rng.uniform(-5, 5, 100)
    share = 10 ** rng.uniform(-17, -0.5, 100)
    disc = power(Ball(x, share * x), Ball(y, share / 100))
    ends = power_range(Enclosure(x, x), Enclosure(y, y))
    for a, b, q, mid, radius, low, high in np.transpose([x, y, share, disc.mid, disc.radii, *ends]):
        assert low <= mp.power(a, b) <= high <= low * (1 + 2e-12)
        for turn in (1, -1, mp.j):
            assert (
                abs(mp.power(a + turn * mp.mpf(q * a), b + turn * mp.mpf(q / 100)) - mid) <= radius
            )
