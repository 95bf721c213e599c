import math

import numpy as np
import pytest
import sympy as sp
from sympy import Abs, Heaviside, Max, Min, Piecewise, exp, sin

from kernels.symbolic import Unprovable, breaks_of, find_jump, proved_range, proved_slope

t, u, x = sp.symbols("t u x")
BOX = {"t": (0, 12), "u": (0, 12), "x": (0, 1)}
AGE = Max(25, Min(t, 67))
POWERS = [72.53851, -10.66927, 0.53371, -0.012798, 1.4922e-4, -6.8007e-7]
ONSET = exp(sum(c * AGE**k for k, c in enumerate(POWERS)))
RECOVERY = Piecewise(
    (exp(-0.9148875 - 0.0309126 * t + 4.8715347 * u), u <= 0.2291667),
    (exp(0.3766531 - 0.0309126 * t - 0.7642786 * u), u <= 2),
    (exp(-0.4808001 - 0.0309126 * t - 0.335552 * u), u <= 5),
    (exp(-0.042168 - 0.092455 * t), True),
)


def sampled(expression, box):
    """Return the range and twice the steepest chord in t, on a dense grid."""
    times, durations = np.linspace(*box["t"], 1201), np.linspace(*box["u"], 25)
    function = sp.lambdify((t, u), expression, ["scipy", "numpy"])
    with np.errstate(all="ignore"):
        values = function(*np.meshgrid(times, durations)) + np.zeros((25, 1201))
    return values.min(), values.max(), 2 * np.abs(np.diff(values) / np.diff(times)).max()


def assert_sound(expression, box):
    least, most, steepest = sampled(expression, box)
    (low, high), slope = proved_range(expression, box), proved_slope([expression], "t", box)
    assert low <= least + 1e-12
    assert high >= most - 1e-12
    assert slope >= steepest - 1e-9
    return (low, high, slope), (least, most, steepest)


@pytest.mark.parametrize(
    "expression",
    [
        *(2 + f(t / 4 - 1) for f in (exp, sin, sp.cos, sp.tanh, sp.atan, sp.erf, Abs)),
        *((1 + t) ** p for p in (3, -2, sp.Rational(1, 3), 0.123456789, u / 12)),
        sp.log(2 + t) + sp.sqrt(1 + t * sp.pi),
        0.0005 + 10 ** (5.728 - 10 + 0.038 * t),
        1 + Max(t, u, 3) + Min(t, 5),
        1 + (t / 3) ** 1.5,
    ],
    ids=str,
)
def test_bounds_are_sound_and_tight(expression):
    proved, seen = assert_sound(expression, BOX)
    assert proved == pytest.approx(seen, rel=0.1)


def random_expression(rng, depth):
    if not depth:
        return round(rng.uniform(-2, 2), 2) * (t, t, u)[rng.integers(3)] + int(rng.integers(-2, 3))
    a, b = random_expression(rng, depth - 1), random_expression(rng, depth - 1)
    makers = [
        lambda: a + b,
        lambda: a * b,
        lambda: a / (1 + b**2),
        lambda: sin(a) - sp.cos(b),
        lambda: exp(sp.tanh(a)) * sp.atan(b),
        lambda: Max(a, b, evaluate=False),
        lambda: Abs(a, evaluate=False) - b**3,
        lambda: Piecewise((a, (t < 1) | (u > 1.5)), (b, True)),
    ]
    return makers[rng.integers(len(makers))]()


@pytest.mark.parametrize("seed", range(16))
def test_random_expressions_are_bounded(seed):
    assert_sound(random_expression(np.random.default_rng(seed), 2), {"t": (-1, 2), "u": (0, 2)})


@pytest.mark.parametrize(
    ("rates", "variable", "truth"),
    [
        ([0.3 + 0.1 * sin(t), 0.02 + 0.005 * t], "t", 0.21),
        ([0.1 + 1.2 * exp(-u), 0.05 + 0.1 * u / (1 + u)], "u", 2.4),
        ([(0.5 + x) * (0.2 + exp(-u)) * (1 + 0.1 * t)], "u", 6.6),
        ([Abs(sp.Symbol("t", positive=True) - 3)], "t", 2),
        ([Piecewise((0.1 * t, t < 3), (0.3, True))], "t", 0.2),
        ([Piecewise((t, t < 1), (1, (t >= 1) & (t < 2)), (t - 1, t >= 2))], "t", 2),
        ([Piecewise((t - u, t > u), (0, True))], "u", 2),
        ([Piecewise((sin(t), sin(t) > 0), (0, True))], "t", 2),
        ([Piecewise((1 / u, u > 1), (1, True))], "u", 2),
        ([Piecewise(((t - 3) ** 1.5, t > 3), (0, True))], "t", 9),
        ([Piecewise((t, x < 0.5), (2 * t, True))], "t", 4),
        ([(t - 2) * Heaviside(t - 2)], "t", 2),
        ([Piecewise((1, u <= 12), (2, True))], "u", 0),
    ],
    ids=str,
)
def test_known_slopes(rates, variable, truth):
    assert truth <= proved_slope(rates, variable, BOX) <= 1.03 * truth


def test_cancellation_in_a_polynomial():
    proved, seen = assert_sound(ONSET, {"t": (40, 70), "u": (0, 1)})
    assert proved == pytest.approx(seen, rel=0.1)


@pytest.mark.parametrize(
    ("expression", "variable", "place"),
    [
        (Heaviside(t - 2), "t", 2),
        (sp.sign(u - 0.1), "u", 0.1),
        (Piecewise((1, u < 12), (2, True)), "u", 12),
        (Piecewise((2, sp.Eq(t, 3)), (1, True)), "t", 3),
        (Piecewise((0.1 * t, t < 3), (0.3 + 1e-13, True)), "t", 3),
        (Piecewise((1, ~((t > 1) & (x > 0.5))), (2, True)), "t", 1),
        (Piecewise((1, Max(t, 2) ** 2 < 9), (2, True)), "t", 3),
        (Piecewise((1, exp(t) < 2), (2, True)), "t", math.log(2)),
        (Piecewise((1, sin(t / 3) > -0.5), (2, True)), "t", 3.5 * math.pi),
        (RECOVERY, "u", 5),
    ],
    ids=str,
)
def test_jumps_are_found_and_have_no_slope(expression, variable, place):
    box = {**BOX, "t": (40, 65)} if expression is RECOVERY else BOX
    jump = find_jump(expression, box)
    assert (jump.variable, jump.place) == (variable, pytest.approx(place))
    assert proved_slope([expression], "t", box) == math.inf


def test_a_curved_jump():
    assert find_jump(Piecewise((1, t - u < 3), (3, True)), BOX).size == pytest.approx(2)


def test_switches_that_flip_together_do_not_hide_a_jump():
    with pytest.raises(Unprovable):
        find_jump(Heaviside(sin(t), 0) * Heaviside(sin(t) ** 3, 0), BOX)


def test_every_branch_counts():
    assert proved_range(Piecewise((9, (t > 1) & (t < 1 + 1e-9)), (1, True)), BOX) == (1, 9)
    assert proved_range(Heaviside(t - 2), {"t": (2, 2)}) == (0.5, 0.5)
    assert proved_range(sp.sign(t - 2), BOX) == (-1, 1)


@pytest.mark.parametrize("function", [exp, sp.log, sin, sp.cos, sp.tanh, sp.atan, sp.erf, sp.sqrt])
def test_rounding_is_outward(function):
    for point in np.random.default_rng(0).uniform(0, 6, 20):
        low, high = proved_range(function(t), {"t": (point, point)})
        assert sp.Rational(low) < function(sp.Rational(point)).evalf(40) < sp.Rational(high)


@pytest.mark.parametrize(
    "expression", [u**-0.2, sp.sqrt(u), sp.log(u), sp.atan(1 / (t - 1.1)), Abs(u - 1) / (u - 1)]
)
def test_poles_have_no_slope(expression):
    assert proved_slope([expression], "u", BOX) == math.inf


def test_undefined_values_widen():
    assert proved_range(t / u, {"t": (0, 0), "u": (0, 0)}) == (-math.inf, math.inf)
    assert proved_range(sp.log(t - 20), BOX) == (-math.inf, math.inf)
    assert proved_range(Piecewise((1, t < 3)), BOX) == (-math.inf, math.inf)
    assert proved_range(u**-0.2, BOX)[1] == math.inf
    assert proved_range(exp(-t), {"t": (0, math.inf)}) == pytest.approx((0, 1))


@pytest.mark.parametrize(
    "expression", [sp.floor(t), sp.ceiling(u), sp.Mod(t, 2), sp.atan(1 / (t - 1)), sp.Symbol("a")]
)
def test_what_cannot_be_proved_says_so(expression):
    with pytest.raises(Unprovable):
        find_jump(expression, BOX)


def test_breaks():
    assert breaks_of(ONSET) == ((25, 67), ())
    assert breaks_of(RECOVERY) == ((), (0.2291667, 2, 5))
    mixed = sp.Symbol("a") * Abs(2 * u - 1) + sp.floor(t) * Heaviside(t**2 - 4) + Max(t, u)
    assert breaks_of(mixed + sp.sign(sin(t) - t / 9) + Abs(sp.gamma(u) - 2)) == ((-2, 2), (0.5,))
