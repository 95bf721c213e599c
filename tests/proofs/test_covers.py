"""Integrals of formulas over boxes, against closed forms and arbitrary precision."""

import mpmath
import numpy as np
import pytest
from scipy import interpolate, special

from statespaces import Points
from statespaces.expressions.domain import Domain
from statespaces.expressions.expression import Expression
from statespaces.proofs.ball import Ball
from statespaces.proofs.boxes import Boxes
from statespaces.proofs.cover import Cover, covered
from statespaces.proofs.formulas.discs import remainder_and_size
from statespaces.proofs.formulas.normal_form import Formula
from statespaces.proofs.indicators import graph_of
from statespaces.proofs.integrals import integrals, misfits
from statespaces.proofs.series import Series

ONE = Series(Ball.of(np.ones((1, 1, 1, 1))))
TABLE = np.array([0.3, 0.1])
SPLINE = interpolate.PPoly([[1.0, -2.0], [0.0, 2.0], [0.0, 1.0]], [0, 1, 2])


@pytest.fixture(autouse=True)
def silence():
    with mpmath.workdps(30), np.errstate(all="ignore"):
        yield


def triangle(size=2.0):
    """0 ≤ u ≤ t ≤ size, by time of entry and along the sojourns."""
    corners = {
        "t": [[0, size], [size, size]],
        "u": [[0, size], [0, 0]],
        "ρ": [[0], [1]],
        "y": [[0, 1], [0, 0]],
        "ℓ": [[1], [0]],
    }
    balls = {name: Ball.of([values]) for name, values in corners.items()}
    limits = {"t": (0, size), "u": (0, size)}
    return Boxes(np.zeros(1, np.intp), balls, Ball.of([[[size**2], [0]]]), limits, True)


def formula(function, size=2.0):
    expression = Expression(function, "f", "tu").read(Domain((0, size), (0, size)))
    return Formula(graph_of(expression, Points([])), "f", triangle())


def in_duration(function, *breaks):
    return lambda: mpmath.quad(lambda u: function(u) * (2 - u), [0, *breaks, 2])


def in_time(function, *breaks):
    return lambda: mpmath.quad(lambda t: function(t) * t, [0, *breaks, 2])


def gamma_hazard(t, u):
    return np.exp(special.xlogy(-0.5, u) - u) / special.gammaincc(0.5, u)


INTEGRALS = {
    "smooth": (
        lambda t, u: np.exp(t - 3 * u),
        lambda: mpmath.quad(lambda t: (mpmath.exp(t) - mpmath.exp(-2 * t)) / 3, [0, 2]),
    ),
    "near a pole": (
        lambda t, u: 1 / (u + 1e-6),
        in_duration(lambda u: 1 / (u + 1e-6), 1e-5, 1e-3, 0.1),
    ),
    "break in time": (lambda t, u: 1.0 * (t < 0.7), in_time(lambda t: t < 0.7, 0.7)),
    "break in entry": (lambda t, u: 1.0 * (t - u > 0.5), lambda: 1.125),
    "slanted break": (lambda t, u: 1.0 * (t + u < 2), lambda: 1),
    "curved break in time": (lambda t, u: 1.0 * (t * t < 2), lambda: 1),
    "kink": (lambda t, u: abs(u - 0.3), in_duration(lambda u: abs(u - 0.3), 0.3)),
    "seasons": (
        lambda t, u: np.where(t % 1 < 0.25, t, 0),
        in_time(lambda t: t * (t % 1 < 0.25), 0.25, 1, 1.25),
    ),
    "rounding": (lambda t, u: np.round(u), in_duration(mpmath.nint, 0.5, 1.5)),
    "table to its very end": (
        lambda t, u: np.interp(t, [0, 1, 2], [0, 1, 0]) + TABLE[min(int(t), 1)],
        in_time(lambda t: 1 - abs(t - 1) + TABLE[min(int(t), 1)], 1),
    ),
    "spline": (
        lambda t, u: SPLINE(u),
        in_duration(lambda u: u * u if u < 1 else 1 + 2 * (u - 1) * (2 - u), 1),
    ),
    "spike": (
        lambda t, u: 1e6 * np.exp(-(((t - 1) / 1e-6) ** 2)),
        lambda: 1e6 * mpmath.sqrt(mpmath.pi) * 1e-6,
    ),
    "steep front": (
        lambda t, u: 1 / (1 + np.exp(1e5 * (u - 1))),
        lambda: 1.5 - (mpmath.pi / 1e5) ** 2 / 6,
    ),
    "pole": (lambda t, u: (u / 3) ** -0.5, lambda: mpmath.sqrt(6) * 8 / 3),
    "pole in time": (lambda t, u: t**-0.75, lambda: mpmath.mpf(2) ** 1.25 / 1.25),
    "logarithm": (lambda t, u: np.log(u), in_duration(mpmath.log)),
    "0/0": (lambda t, u: (1 - np.exp(-u)) / u, in_duration(lambda u: -mpmath.expm1(-u) / u)),
    "hazard in logarithms": (
        gamma_hazard,
        lambda: (
            mpmath.sqrt(mpmath.pi)
            * mpmath.quad(lambda u: -mpmath.log(mpmath.erfc(mpmath.sqrt(u))), [0, 2])
        ),
    ),
}


@pytest.mark.parametrize(("function", "exact"), INTEGRALS.values(), ids=INTEGRALS)
@pytest.mark.parametrize("budget", [np.inf, 1e-3, 1e-8])
def test_an_integral_holds_its_exact_value_at_any_budget(function, exact, budget):
    cover = covered(formula(function), triangle(), np.ones(1), budget)
    integral = integrals(cover, ONE)[:, 0].sum(axis=0)
    assert abs(float(integral.mid) - exact()) <= integral.radius <= 2 * budget


@pytest.mark.parametrize("seed", range(5))
def test_cuts_leave_no_gap_and_no_overlap(seed):
    rng = np.random.default_rng(seed)
    boxes = triangle()
    for _ in range(5):
        a, b, c = rng.normal(size=3) * rng.integers(0, 2, 3) + [0, 0.1, 0]
        boxes, _ = boxes.cut(
            a * (boxes.corners["t"].mid - 1) + b * (boxes.corners["u"].mid - 0.5) + c / 9
        )
    moment = integrals(Cover.of(formula(lambda t, u: t**3 * u), boxes), ONE)[:, 0].sum(axis=0)
    assert len(boxes) > 4
    assert abs(float(moment.mid) - mpmath.mpf(16) / 3) <= moment.radius < 1e-11


@pytest.mark.parametrize("place", [1e-12, 1e-6, 0.01, 0.4])
def test_a_sliver_is_charged_at_least_its_area(place):
    """Near the corner t = 0 the area is quadratic, and near the side t = 2 it is linear."""
    for function, area in [
        (lambda t, u: 1.0 * (t < place), place**2 / 2),
        (lambda t, u: 1.0 * (t > 2 - place), 2 - mpmath.mpf(2 - place) ** 2 / 2),
    ]:
        error = 2 * Cover.of(formula(function), triangle()).errors.item()
        assert area <= error <= 2.1 * place


@pytest.mark.parametrize("degree", [3, 7, 19])
def test_the_remainder_exceeds_that_of_the_taylor_polynomial(degree):
    read = formula(lambda t, u: 1 / (3 + t))
    constants = {x: Ball.of(x.value) for x in read.smooth if x.value is not None}
    remainder, size = remainder_and_size(read, constants, triangle(), degree)
    exact = 0.25 ** (degree + 1) / 3  # about t = 1, at t = 0
    assert exact <= remainder.item() <= 10 * exact * (4 / 2.75) ** degree
    assert 1 / 3 <= size.item() < 0.5


def test_a_polynomial_whose_terms_cancel_needs_few_boxes():
    def expanded(t, u):
        x = t + 49
        return np.exp(x**4 - 200 * x**3 + 15_000 * x**2 - 500_000 * x + 6_250_000)

    cover = covered(formula(expanded), triangle(), np.ones(1), 1e-6)
    integral = integrals(cover, ONE)[:, 0].sum(axis=0)
    assert (
        abs(float(integral.mid) - in_time(lambda t: mpmath.exp((t - 1) ** 4))())
        <= integral.radius
        < 1e-5
    )
    assert len(cover) < 40


def test_a_misfit_is_the_root_mean_square():
    cover = covered(formula(lambda t, u: np.exp(u)), triangle(), np.ones(1), 1e-12)
    exact = mpmath.sqrt(2 * in_duration(lambda u: mpmath.expm1(u) ** 2)())
    assert in_duration(mpmath.expm1)() <= misfits(cover, ONE, ONE).sum() <= exact + 1e-10
