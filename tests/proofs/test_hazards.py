"""The formulas of SciPy's families, against arbitrary precision."""

import math
import operator
import pickle
from functools import partial

import mpmath as mp
import numpy as np
import pytest
from scipy import stats

from kernels import Hazard
from statespaces import Points
from statespaces.expressions.expression import Expression
from statespaces.expressions.graph.arithmetic import ADD, DIVIDE, MULTIPLY, SUBTRACT
from statespaces.expressions.graph.elementary import POWER, Elementary, IntegerPower
from statespaces.expressions.graph.enclosure import Enclosure
from statespaces.expressions.graph.node import ordered, rewritten
from statespaces.expressions.graph.program import evaluate
from statespaces.expressions.graph.steps import CHOICE, LESS
from statespaces.proofs import intervals
from statespaces.proofs.ball import Ball
from statespaces.proofs.functions import RULES, Rule, Special, power, power_range
from statespaces.proofs.functions.gamma import ScaledGamma
from statespaces.proofs.functions.hazards import GammaHazard, LogNormalHazard

ARITHMETIC = {
    ADD: Rule(operator.add, intervals.add),
    SUBTRACT: Rule(operator.sub, intervals.subtract),
    MULTIPLY: Rule(operator.mul, intervals.multiply),
    DIVIDE: Rule(operator.truediv, intervals.divide),
    POWER: Rule(power, power_range),
}


def normal_tail(w):
    return mp.erfc(w / mp.sqrt(2)) / 2


def gamma(z, a):
    return z ** (a - 1) * mp.exp(-z) / mp.gamma(a), mp.gammainc(a, z) / mp.gamma(a)


# The density and the survival function of each standard member.
TRUTHS = {
    "expon": lambda z: (mp.exp(-z), mp.exp(-z)),
    "weibull_min": lambda z, c: (c * z ** (c - 1) * mp.exp(-(z**c)), mp.exp(-(z**c))),
    "gompertz": lambda z, c: (c * mp.exp(z - c * mp.expm1(z)), mp.exp(-c * mp.expm1(z))),
    "fisk": lambda z, c: (c * z ** (c - 1) / (1 + z**c) ** 2, 1 / (1 + z**c)),
    "lognorm": lambda z, s: (
        mp.exp(-((mp.log(z) / s) ** 2) / 2) / (s * z * mp.sqrt(2 * mp.pi)),
        normal_tail(mp.log(z) / s),
    ),
    "gamma": gamma,
    "erlang": gamma,
    "chi2": lambda z, df: (gamma(z / 2, df / 2)[0] / 2, gamma(z / 2, df / 2)[1]),
    "uniform": lambda z: (1, 1 - z),
    "beta": lambda z, a, b: (
        z ** (a - 1) * (1 - z) ** (b - 1) / mp.beta(a, b),
        mp.betainc(a, b, z, 1, regularized=True),
    ),
}
SHAPES = {
    "expon": [()],
    "weibull_min": [(0.1,), (0.7,), (1,), (2,), (3.3,)],
    "gompertz": [(0.01,)],
    "fisk": [(0.3,), (1,), (4.5,)],
    "lognorm": [(0.1,), (1.7,)],
    "gamma": [(0.001,), (0.6,), (1,), (1.000001,), (2.5,), (12,), (150.3,)],
    "erlang": [(3,)],
    "chi2": [(1,), (2,), (5,)],
}
MEMBERS = [(name, shapes) for name, listed in SHAPES.items() for shapes in listed]
each_member = pytest.mark.parametrize(("name", "shapes"), MEMBERS, ids=str)


@pytest.fixture(autouse=True)
def _precise_and_silent():
    with np.errstate(all="ignore"), mp.workdps(40):
        yield


def graph_of(rate):
    """Trace a function of (t, u), and put in each formula that there is."""
    ((_, _, reading),) = Expression(rate, "rate", "tu").read().readings(Points([]))
    return rewritten(reading.root, lambda x: (x.operation and x.operation.formula(x)) or x)


def enclosed(root, u):
    """Evaluate a graph on discs or on intervals, none of which may hold a break."""
    on_discs = isinstance(u, Ball)
    values = {}
    for node in ordered([root]):
        operation = node.operation
        given = [values[argument] for argument in node.arguments]
        if operation is None:
            number = Ball.of if on_discs else intervals.exactly
            values[node] = u if node.name else number(node.value)
        elif operation is LESS:
            values[node] = np.less(*(x.mid if on_discs else x.low for x in given))
        elif operation is CHOICE:
            values[node] = given[1 + given[0].all()]
            assert given[0].all() or not given[0].any()
        else:
            rule = rule_of(operation)
            values[node] = (rule.on_discs if on_discs else rule.on_intervals)(*given)
    return values[root]


def rule_of(operation):
    if isinstance(operation, IntegerPower):
        count = operation.exponent
        return Rule(
            lambda z: math.prod([z] * count), partial(intervals.integer_power, exponent=count)
        )
    if isinstance(operation, Elementary):
        return RULES[operation.ufunc]
    return operation if isinstance(operation, Special) else ARITHMETIC[operation]


def hazard(name, shapes, z):
    with mp.workdps(40 + int(abs(z)) * (name == "gompertz")):
        pdf, sf = TRUTHS[name](z, *map(mp.mpf, shapes))
        return pdf / sf


def hazard_graph(distribution):
    rate = Hazard(distribution)
    return graph_of(lambda t, u: rate(t, u))


def rows(*columns):
    return np.transpose(np.broadcast_arrays(*columns)).tolist()


@each_member
def test_hazards_at_floats(name, shapes):
    root = hazard_graph(getattr(stats, name)(*shapes, loc=1e-13, scale=0.3))
    u = 0.3 * np.array([1e-12, 1e-3, 0.4, 0.999, 1.001, 1.16, 2.1, 11, 140, 600])
    disc = enclosed(root, Ball.of(u))
    ends = enclosed(root, Enclosure(u, u))
    in_floats = evaluate(root, {"u": u})
    for x, mid, radius, low, high, value in rows(u, disc.mid, disc.radius, *ends, in_floats):
        exact = hazard(name, shapes, (mp.mpf(x) - 1e-13) / 0.3) / 0.3
        # An exponent in the hundreds, as in the tails, magnifies the rounding of z.
        accuracy = 3e-13 if exact > 1e-9 and x < 3 else 1e-11
        assert abs(exact - mid) <= radius <= accuracy * exact + 1e-200
        assert low <= exact <= high <= low * (1 + 2e-11) + 1e-200
        assert value == pytest.approx(float(exact), rel=1e-11, abs=1e-200)


@each_member
def test_hazards_on_wide_discs_and_intervals(name, shapes):
    root = hazard_graph(getattr(stats, name)(*shapes))
    u = np.array([0.02, 0.9, 4.1, 300])
    reach = u * np.array([0.2, 0.02, 0.05, 0.05])
    disc = enclosed(root, Ball(u, reach))
    ends = enclosed(root, Enclosure(u - reach, u + reach))
    for x, r, mid, radius, low, high in rows(u, reach, disc.mid, disc.radius, *ends):
        values = [hazard(name, shapes, x + turn * mp.mpf(r)) for turn in (1, -1, mp.j, 0.6 + 0.79j)]
        farthest = max(abs(value - mid) for value in values)
        assert farthest <= radius + 1e-35 * mid  # the reference has 40 digits
        # A quotient of powers does not see that they change together.
        assert radius <= 10 * farthest + abs(mid) * (1 if x > 1 else 0.1) + 1e-12
        assert (
            0
            <= low
            <= hazard(name, shapes, mp.mpf(x))
            <= high
            < 5 * max(map(abs, values[:2])) + 1e-100
        )


@each_member
def test_a_hazard_without_a_pole_is_bounded_at_its_start(name, shapes):
    distribution = getattr(stats, name)(*shapes, loc=2)
    low, high = enclosed(hazard_graph(distribution), Enclosure.between(2, 2.125))
    has_pole = distribution.pdf(2) == np.inf or (name == "fisk" and shapes[0] < 1)
    assert 0 <= low <= hazard(name, shapes, mp.mpf(0.1)) <= high
    assert (high == np.inf) == has_pole
    assert enclosed(hazard_graph(distribution), Enclosure.between(0, 1.9)) == (0, 0)


def test_a_constant_hazard_is_not_folded_into_a_sum():
    rate = Hazard(stats.expon())
    low, high = enclosed(graph_of(lambda t, u: rate(t, u) + 0.1), intervals.exactly(2.0))
    assert float(low) < 1 + mp.mpf(0.1) < float(high)


def test_an_erlang_hazard_is_analytic_at_0():
    disc = enclosed(hazard_graph(stats.gamma(2)), Ball(np.array(0.1), np.array(0.5)))
    assert abs(-0.4 / 0.6 - disc.mid) <= disc.radius < 1


@pytest.mark.parametrize(
    ("operation", "truth"),
    [
        (ScaledGamma(0.3), lambda z: mp.exp(z) * mp.gammainc(0.3, z)),
        (GammaHazard(1.25), partial(hazard, "gamma", [1.25])),
        (GammaHazard(20.5), partial(hazard, "gamma", [20.5])),
        (LogNormalHazard(0.5), lambda w: hazard("lognorm", [1], mp.exp(w)) * mp.exp(w / 2)),
    ],
    ids=lambda value: repr(value) if isinstance(value, Special) else "",
)
def test_special_functions_on_discs_up_to_the_widest(operation, truth):
    rng = np.random.default_rng(1)
    x = 10 ** rng.uniform(-1.5, 1.7, 30)
    r = x * rng.uniform(0, 1.1, 30) ** 3
    if isinstance(operation, LogNormalHazard):  # the truth goes through exp, which must not wrap
        x = x * rng.choice([-0.2, 1], 30)
        r = np.minimum(r, 3)
    disc = operation.on_discs(Ball(x, r))
    is_known = np.isfinite(disc.magnitude)
    assert 15 <= is_known.sum() < 30
    for a, reach, mid, radius in np.array(rows(x, r, disc.mid, disc.radius))[is_known].tolist():
        for turn in (1, -1, mp.j, -0.6 + 0.79j):
            assert abs(truth(a + turn * mp.mpf(reach)) - mid) <= radius


def test_every_spelling_gives_one_graph():
    spellings = [
        stats.gamma(2.5, 1, 3),
        stats.gamma(a=2.5, scale=3, loc=1),
        pickle.loads(pickle.dumps(stats.gamma(np.float32(2.5), 1, scale=np.array(3)))),
    ]
    (root,) = {hazard_graph(distribution) for distribution in spellings}
    assert not root.is_opaque
    assert pickle.loads(pickle.dumps(root)) is root


def test_other_distributions_have_no_formula():
    class Altered(type(stats.expon)):
        def _logsf(self, x):
            return -2 * x

    cut = type(stats.expon)(a=1.0, name="expon")
    for distribution in (Altered(a=0.0, name="expon")(), cut(), stats.lomax(2)):
        assert hazard_graph(distribution).is_opaque
        assert graph_of(lambda t, u, d=distribution: d.sf(u)).is_opaque
    assert graph_of(lambda t, u: stats.gamma.pdf(1, 1 + u)).is_opaque


@pytest.mark.parametrize(
    ("name", "shapes"),
    [
        *(x for x in MEMBERS if x[1] != (150.3,)),
        ("uniform", ()),
        ("beta", (2, 3)),
        ("beta", (1, 1)),
    ],
    ids=str,
)
def test_methods(name, shapes):
    distribution = getattr(stats, name)(*shapes, loc=0.25, scale=3)
    u = np.array([0.3, 3.1])
    truths = [TRUTHS[name]((mp.mpf(x) - 0.25) / 3, *map(mp.mpf, shapes)) for x in u]
    functions = {
        lambda t, u: distribution.pdf(u): lambda pdf, sf: mp.mpf(pdf) / 3,
        lambda t, u: distribution.sf(u): lambda pdf, sf: sf,
        lambda t, u: distribution.cdf(u): lambda pdf, sf: 1 - sf,
        lambda t, u: -distribution.logsf(u): lambda pdf, sf: -mp.log(sf),
    }
    for function, truth in functions.items():
        root = graph_of(function)
        disc = enclosed(root, Ball.of(u))
        for pair, (mid, radius) in zip(truths, rows(disc.mid, disc.radius), strict=True):
            assert abs(truth(*pair) - mid) <= radius < 1e-12
        outside = np.array([0.1, 4.0])
        assert evaluate(root, {"u": outside}) == pytest.approx(function(0, outside), rel=1e-9)


def test_a_beta_density_whose_shapes_do_not_add_exactly():
    disc = enclosed(graph_of(lambda t, u: stats.beta.pdf(u, 0.1, 7.3)), Ball.of(0.4))
    exact = TRUTHS["beta"](mp.mpf(0.4), mp.mpf(0.1), mp.mpf(7.3))[0]
    assert abs(exact - float(disc.mid)) <= float(disc.radius) < 1e-14


def test_a_scale_that_varies():
    disc = enclosed(graph_of(lambda t, u: stats.expon.pdf(0.7, 0.1, u)), Ball.of(0.3))
    exact = mp.exp(-(mp.mpf(0.7) - 0.1) / 0.3) / 0.3
    assert abs(exact - float(disc.mid)) <= float(disc.radius) < 1e-14


def test_the_logarithm_of_the_normal_density():
    disc = enclosed(graph_of(lambda t, u: -stats.norm.logpdf(u, 1, 3)), Ball.of(0.3))
    assert abs(-mp.log(mp.npdf(0.3, 1, 3)) - float(disc.mid)) <= float(disc.radius) < 1e-14
