"""Ranges, slopes and continuity of graphs."""

import math

import mpmath
import numpy as np
import pytest
import sympy as sp
from scipy import interpolate, special
from sympy import Abs, Heaviside, Max, Min, Piecewise, exp, sin

from approximations import lipschitz_constants
from kernels import Intensity, Jump
from kernels.intensity.functions import as_amount
from statespaces import FiniteSpace, Points
from statespaces.expressions.analysis.continuity import Unprovable, continuity, slope_bound
from statespaces.expressions.analysis.derivatives import derivative
from statespaces.expressions.analysis.ranges import enclose, range_of, supremum
from statespaces.expressions.analysis.rounding import rounding_bound
from statespaces.expressions.domain import Domain
from statespaces.expressions.graph.arithmetic import ZERO, minus, times
from statespaces.expressions.graph.elementary import ELEMENTARY, Exponential, of
from statespaces.expressions.graph.enclosure import Enclosure
from statespaces.expressions.graph.node import ordered, variable
from statespaces.expressions.graph.program import evaluate
from tests.models import death

t, u, x = sp.symbols("t u x")
BOX = {"t": (0, 12), "u": (0, 12), "x0": (0, 1)}
AGE = Max(25, Min(t, 67))
POWERS = [72.53851, -10.66927, 0.53371, -0.012798, 1.4922e-4, -6.8007e-7]
ONSET = exp(sum(c * AGE**k for k, c in enumerate(POWERS)))
RECOVERY = Piecewise(
    (exp(-0.9148875 - 0.0309126 * t + 4.8715347 * u), u <= 0.2291667),
    (exp(0.3766531 - 0.0309126 * t - 0.7642786 * u), u <= 2),
    (exp(-0.4808001 - 0.0309126 * t - 0.335552 * u), u <= 5),
    (exp(-0.042168 - 0.092455 * t), True),
)


def graph(function, box=BOX):
    domain = Domain(box["t"], box.get("u", (0, 0)), -np.inf)
    ((_, _, reading),) = as_amount(function, "f").read(domain).readings(Points.of([0.0, 1.0]))
    assert reading.obstacle is None
    return reading.root


def proved_range(root, box):
    return -supremum(minus(ZERO, root), box), supremum(root, box)


def proved_slope(rates, name, box):
    roots = [graph(rate, box) for rate in rates]
    if any(continuity(root, box).jump for root in roots):
        return math.inf
    return slope_bound(roots, name, box)


def sampled(function, box):
    """Return the range and twice the steepest chord in t, on a dense grid."""
    times, durations = np.linspace(*box["t"], 1201), np.linspace(*box["u"], 25)
    if isinstance(function, sp.Expr):
        function = sp.lambdify((t, u), function, ["scipy", "numpy"])
    with np.errstate(all="ignore"):
        values = function(*np.meshgrid(times, durations)) + np.zeros((25, 1201))
    return values.min(), values.max(), 2 * np.abs(np.diff(values) / np.diff(times)).max()


def assert_sound(function, box):
    least, most, steepest = sampled(function, box)
    low, high = proved_range(graph(function, box), box)
    slope = proved_slope([function], "t", box)
    assert low <= least + 1e-12
    assert high >= most - 1e-12
    assert slope >= steepest - 1e-9
    return (low, high, slope), (least, most, steepest)


KNOTS = np.arange(13.0)
SPLINE = interpolate.CubicSpline(KNOTS, 2 + np.sin(KNOTS))


@pytest.mark.parametrize(
    "function",
    [
        *(2 + f(t / 4 - 1) for f in (exp, sin, sp.cos, sp.tanh, sp.atan, sp.erf, Abs, sp.cosh)),
        *((1 + t) ** p for p in (3, -2, sp.Rational(1, 3), 0.123456789, u / 12)),
        sp.log(2 + t) + sp.sqrt(1 + t * sp.pi),
        0.0005 + 10 ** (5.728 - 10 + 0.038 * t),
        1 + Max(t, u, 3) + Min(t, 5),
        1 + (t / 3) ** 1.5,
        lambda t, u: SPLINE(t),
        lambda t, u: np.interp(t, KNOTS[2:9], 2 + np.cos(KNOTS[2:9])),
        lambda t, u: np.polyval([0.01, -0.2, 1, 3], t),
        lambda t, u: special.expit(t - 5) + np.logaddexp(t / 9, 1),
    ],
)
def test_bounds_are_sound_and_tight(function):
    proved, seen = assert_sound(function, BOX)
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
    ("rates", "name", "truth"),
    [
        ([0.3 + 0.1 * sin(t), 0.02 + 0.005 * t], "t", 0.21),
        ([0.1 + 1.2 * exp(-u), 0.05 + 0.1 * u / (1 + u)], "u", 2.4),
        ([(0.5 + x) * (0.2 + exp(-u)) * (1 + 0.1 * t)], "u", 6.6),
        ([Abs(sp.Symbol("t", positive=True) - 3)], "t", 2),
        ([Piecewise((0.1 * t, t < 3), (0.3, True))], "t", 0.2),
        ([Piecewise((0.1 + 0.2 * t / 7, t < 7), (0.3, True))], "t", 0.4 / 7),
        ([Piecewise((t, t < 1), (1, (t >= 1) & (t < 2)), (t - 1, t >= 2))], "t", 2),
        ([Piecewise((t - u, t > u), (0, True))], "u", 2),
        ([Piecewise((sin(t), sin(t) > 0), (0, True))], "t", 2),
        ([Piecewise((1 / u, u > 1), (1, True))], "u", 2),
        ([Piecewise(((t - 3) ** 1.5, t > 3), (0, True))], "t", 9),
        ([Piecewise((t, x < 0.5), (2 * t, True))], "t", 4),
        ([(t - 2) * Heaviside(t - 2)], "t", 2),
        ([Piecewise((1, u <= 12), (2, True))], "u", 0),
        ([lambda t, u: t * np.exp(-u) if t < 3 else 3 * np.exp(-u)], "t", 2),
        ([lambda t, u: t if t > u * u else u * u], "t", 2),
    ],
)
def test_known_slopes(rates, name, truth):
    assert truth <= proved_slope(rates, name, BOX) <= 1.03 * truth


def test_cancellation_in_a_polynomial():
    proved, seen = assert_sound(ONSET, {"t": (40, 70), "u": (0, 1)})
    assert proved == pytest.approx(seen, rel=0.1)


@pytest.mark.parametrize(
    ("function", "axis", "place"),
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
        (Piecewise((1, t - u < 3), (3, True)), "t − u", 3),
        (lambda t, u: (t // 5) ** 2, "t", 10),
        (RECOVERY, "u", 5),
    ],
)
def test_jumps_are_found(function, axis, place):
    box = {**BOX, "t": (40, 65)} if function is RECOVERY else BOX
    jump = continuity(graph(function, box), box).jump
    assert (jump.axis, jump.place) == (axis, pytest.approx(place))


@pytest.mark.parametrize(
    "function",
    [
        lambda t, u: 1.0 * (t + u > 3),
        lambda t, u: 1.0 * (u > np.where(t < 5, 1, 1.0 + 0 * t * u)),
        lambda t, u, x: 1.0 * (t > x),
    ],
)
def test_a_jump_that_cannot_be_placed_is_not_taken_for_none(function):
    with pytest.raises(Unprovable):
        continuity(graph(function), BOX)


def test_every_branch_counts():
    spike = Piecewise((9, (t > 1) & (t < 1 + 1e-9)), (1, True))
    assert proved_range(graph(spike), BOX) == pytest.approx((1, 9))
    assert proved_range(graph(Heaviside(t - 2)), {"t": (2, 2)}) == pytest.approx((0.5, 0.5))


EXACT = {
    "expit": lambda z: 1 / (1 + mpmath.exp(-z)),
    "logit": lambda z: mpmath.log(z / (1 - z)),
    "ndtr": mpmath.ncdf,
    "exp1": mpmath.e1,
    "exp2": lambda z: 2**z,
    "log2": lambda z: mpmath.log(z, 2),
}


@pytest.mark.parametrize("ufunc", ELEMENTARY, ids=lambda ufunc: ufunc.__name__)
def test_each_elementary_function_against_arbitrary_precision(ufunc):
    exact = EXACT.get(ufunc.__name__) or getattr(mpmath, ufunc.__name__.replace("arc", "a"))
    root = of(ufunc, variable("t"))
    with mpmath.workdps(40):
        for point in np.random.default_rng(0).uniform(0, 1, 10).tolist():
            low, high = proved_range(root, {"t": (point, point)})
            assert low < exact(mpmath.mpf(point)) < high
            slope = evaluate(derivative(root, "t"), {"t": np.array(point)})
            assert slope == pytest.approx(float(mpmath.diff(exact, point)), rel=1e-12)


@pytest.mark.parametrize("base", [10.0, 1.09, math.e, 0.3, 1 + 2**-52, 1e-300, 1e300])
def test_a_power_of_a_constant_against_arbitrary_precision(base):
    root = graph(lambda t, u: base**t)
    assert root.operation == Exponential(base)
    slope = derivative(root, "t")
    # From underflow to overflow, with the edges of both.
    logarithms = [*np.random.default_rng(0).uniform(-760, 720, 60), 0, -745.13, 709.7827128933841]
    points = np.array(logarithms) / math.log(base)
    images = enclose(ordered([root, slope]), {"t": Enclosure(points, points)}, exact=True)
    with mpmath.workdps(60):
        for node, factor in ((root, 1), (slope, mpmath.log(base))):
            for point, low, high in np.column_stack([points, *images[node]]).tolist():
                exact = factor * mpmath.power(base, point)
                assert low <= exact <= high
                assert high - low <= 1e-10 * abs(exact) or not 1e-280 < abs(exact) < 1e280


@pytest.mark.parametrize(
    "function",
    [
        ONSET * exp(-u),
        (u / 3) ** 1.5 + 1.1**t,
        1 / (t * t - 100 * t + 2500.01),
        Piecewise((sp.log(t - 45), t > 46), (sin(1e6 * t * u), True)),
        *(random_expression(np.random.default_rng(seed), 2) for seed in range(6)),
    ],
)
def test_the_rounding_of_a_graph_against_arbitrary_precision(function):
    box = {"t": (40, 70), "u": (0, 2)}
    root = graph(function, box)
    blur = 1e-14
    bound = rounding_bound(root, box, {variable("t"): blur, variable("u"): blur})
    rng = np.random.default_rng(0)
    times = np.append(rng.uniform(40, 70, 30), 50.05)
    durations = rng.uniform(0, 2, 31)
    floats = evaluate(root, {"t": times, "u": durations}) + np.zeros(31)
    exact = function.xreplace({x: sympy_float(x) for x in function.atoms(sp.Float)})
    gaps = [
        abs(exact.subs({t: sympy_float(a) + blur, u: sympy_float(b) + blur}).evalf(40) - value)
        for a, b, value in zip(times, durations, floats, strict=True)
    ]
    assert max(gaps) <= bound <= 1e6 * max(gaps)


def test_rounding_to_tens_uses_no_rounded_tenth():
    times = np.arange(0, 1e7, 1e4 + 0.5)
    root = graph(lambda t, u: np.round(t, -5), {"t": (0, 1e7)})
    assert (evaluate(root, {"t": times}) == np.round(times, -5)).all()


def sympy_float(number):
    return sp.Float(float(number), 40)


@pytest.mark.parametrize("function", [u**-0.2, sp.sqrt(u), sp.log(u), sp.atan(1 / (u - 1.1))])
def test_poles_have_no_slope(function):
    assert slope_bound([graph(function)], "u", BOX) == math.inf


def test_undefined_values_widen():
    assert proved_range(graph(t / u), {"t": (0, 1), "u": (0, 0)}) == (-math.inf, math.inf)
    assert proved_range(graph(sp.log(t - 20)), BOX) == (-math.inf, math.inf)
    assert proved_range(graph(Piecewise((1, t < 3))), BOX) == (-math.inf, math.inf)
    assert proved_range(graph(exp(-t)), {"t": (0, math.inf)}) == pytest.approx((0, 1))


@pytest.mark.parametrize(
    ("ufunc", "exact", "points"),
    [(special.erfc, mpmath.erfc, (20, 26)), (special.ndtr, mpmath.ncdf, (-37, -30))],
)
def test_gaussian_tails_are_enclosed(ufunc, exact, points):
    root = of(ufunc, variable("t"))
    with mpmath.workdps(40):
        for point in np.random.default_rng(0).uniform(*points, 10).tolist():
            low, high = proved_range(root, {"t": (point, point)})
            assert low < exact(mpmath.mpf(point)) < high


def test_a_table_of_the_state_is_enclosed_at_its_last_entry():
    table = np.array([0.1] * 9 + [5.0])
    jump = Jump(lambda t, u, x: (table[x] + 0.01 * x) * t, 0)
    model = Intensity(FiniteSpace(range(10)), [jump])
    constants = lipschitz_constants(model, 9, span=(0, 1), gamma=10)
    assert constants.kind == "proved"
    assert 2 * 5.09 <= constants.time <= 2 * 5.2


def test_a_jump_at_the_end_of_a_domain_is_not_taken_for_none():
    model = death(lambda t, u: np.where(np.sqrt(t - 5) < 10, 1.0, 2.0))
    constants = lipschitz_constants(model, "alive", span=(0, 12), gamma=10)
    assert constants.kind != "proved" or constants.time == math.inf


def test_a_product_of_two_unbounded_variables_may_be_negative():
    assert range_of(times(variable("t"), variable("u")), {}) == (-math.inf, math.inf)


def test_a_spline_whose_pieces_nearly_meet_is_enclosed():
    top = 1 + 5e-12
    spline = interpolate.PPoly([[top, -1.0], [0.0, 1.0]], [0, 1, 2])
    box = {"t": (0, 2), "u": (0, 0)}
    assert supremum(graph(lambda t, u: spline(t), box), box) >= spline(1 - 1e-13)
