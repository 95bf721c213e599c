import math

import numpy as np
import pandas as pd
import pytest
import sympy
from numpy.testing import assert_allclose
from scipy import sparse, special, stats

from approximations import solve, uniformize
from kernels import DensityKernel, Hazard, Intensity, Jump, MatrixKernel, RateTable
from statespaces import FiniteSpace, Interval, Measure, ProductSpace
from tests.models import LIFE, SMOOTH, THREE, death, smooth_matrix

T, U = sympy.symbols("t u")
UNIT = Interval(0, 1, cells=2, degree=1)


def survival(intensity):
    return uniformize(intensity, "alive", span=(0, 3), gamma=8).probability(3, "alive")


def test_the_signed_kernel_and_its_parts():
    generator = smooth_matrix(1.5, 0.4)
    for intensity in (SMOOTH, Intensity.from_matrix(THREE, smooth_matrix)):
        positive, negative = intensity.at(1.5, 0.4).jordan()
        assert_allclose(intensity.at(1.5, 0.4).to_matrix(), generator)
        assert_allclose(negative.to_matrix(), -np.diag(np.diag(generator)))
        assert_allclose(positive.to_matrix(), intensity.resetting(1.5, 0.4).to_matrix())


def test_the_signed_kernel_on_an_interval():
    intensity = Intensity(
        UNIT, [Jump(lambda t, u, x: t + x, DensityKernel(UNIT, lambda x, y: 2 * y))]
    )
    positive, negative = intensity.at(2).at(0.5).jordan()
    assert negative.atoms() == pytest.approx({0.5: 2.5})
    assert positive.density(0.2) == pytest.approx(1.0)


def changes_its_argument(t, u):
    u += 1
    return np.where(u < 3, np.exp(-t), 0.5)


def needs_equal_arrays(t, u):
    rates = np.full(len(t), 0.5)
    rates[u < 2] = np.exp(-t[u < 2])
    return rates


@pytest.mark.parametrize(
    "rate",
    [
        lambda t, u: math.exp(-t) if u < 2 else 0.5,
        lambda t, u, x: {"alive": np.where(u < 2, np.exp(-t), 0.5)}[x],
        lambda t, u, level=0.5: np.where(np.max([u, 0 * u]) < 2, np.exp(-t), level),
        np.vectorize(lambda t, u: math.exp(-t) if u < 2 else 0.5),
        sympy.Piecewise((sympy.exp(-T), U < 2), (0.5, True)),
        changes_its_argument,
        needs_equal_arrays,
    ],
)
def test_a_rate_works_however_it_is_written(rate):
    plain = death(lambda t, u: np.where(u < 2, np.exp(-t), 0.5))
    assert survival(death(rate)) == pytest.approx(survival(plain), abs=1e-14)


@pytest.mark.parametrize(
    "rate", [lambda t, u: 1, np.float32(1), 1, sympy.Integer(1), np.array(1.0)]
)
def test_a_constant_works_however_it_is_written(rate):
    assert survival(death(rate)) == pytest.approx(math.exp(-3), abs=1e-13)


def test_generators_dense_and_sparse():
    generator = smooth_matrix(1, 1)
    for given in (generator, generator.tolist(), sparse.csr_array(generator)):
        assert_allclose(Intensity.from_matrix(THREE, given).at(0).to_matrix(), generator)


@pytest.mark.parametrize("wrap", [lambda m: m, lambda m: lambda t, u: m])
def test_a_printed_generator_has_its_diagonal_rebuilt(wrap):
    printed = np.array([[-0.1154, 0.1156], [0.0, 0.0]])
    with pytest.warns(UserWarning, match="diagonal was rebuilt"):
        value = survival(Intensity.from_matrix(LIFE, wrap(printed)))
    assert value == pytest.approx(math.exp(-3 * 0.1156), abs=1e-13)
    assert printed[0, 0] == -0.1154


def test_tables_end_exactly_at_the_horizon():
    rates = np.array([0.1, 0.4, 0.2])
    by_interval = pd.Series(rates, index=pd.IntervalIndex.from_breaks([60, 61, 62, 63]))
    for table in (
        RateTable(rates, [60, 61, 62]),
        RateTable(rates, [60, 61, 62, 63]),
        pd.Series(rates, index=[60, 61, 62]),
        by_interval,
    ):
        law = solve(death(table), "alive", span=(60, 63), tol=1e-10)
        assert law.probability(63, "alive") == pytest.approx(math.exp(-0.7), abs=1e-10)
        assert law.flow(63, "alive", "dead") == pytest.approx(0.2 * math.exp(-0.7), abs=1e-10)


def test_a_table_by_age_and_duration():
    table = pd.DataFrame([[0.1, 0.3], [0.5, 0.7]], index=[60, 61], columns=[0, 1.5])
    law = solve(death(table), "alive", span=(60, 62), duration=0.25, tol=1e-10)
    expected = math.exp(-0.1 - 0.25 * 0.5 - 0.75 * 0.7)
    assert law.probability(62, "alive") == pytest.approx(expected, abs=1e-10)


def test_uniformize_reads_past_a_table_only_if_told():
    with pytest.raises(ValueError, match="extend=True"):
        survival(death(RateTable([1, 1, 1], [0, 1, 2])))
    assert survival(death(RateTable([1, 1, 1], [0, 1, 2], extend=True))) == pytest.approx(
        math.exp(-3)
    )


@pytest.mark.parametrize(
    "law", [stats.gamma(2.5), stats.weibull_min(0.7), stats.lognorm(0.5), stats.uniform(1, 1.5)]
)
def test_a_hazard_gives_its_distribution(law):
    result = solve(death(Hazard(law)), "alive", span=(40, 43), tol=1e-9)
    assert result.probability([41.5, 43], "alive") == pytest.approx(law.sf([1.5, 3]), abs=1e-9)


@pytest.mark.parametrize("start", [50, 700, 5000])
def test_a_start_duration_far_in_a_tail(start):
    def log_survival(u):  # of gamma(2.5)
        return -u + math.log(special.hyperu(-1.5, -1.5, u))

    law = solve(death(Hazard(stats.gamma(2.5))), "alive", span=(0, 1), duration=start, tol=1e-9)
    expected = math.exp(log_survival(start + 1) - log_survival(start))
    assert law.probability(1, "alive") == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: death(-0.02), "'alive' -> 'dead' is -0.02; rates must not be negative"),
        (lambda: death(math.nan), "finite"),
        (
            lambda: survival(death(lambda t, u: 1 - u)),
            r"is -0.125 at t=1.125, u=1.125; rates must not",
        ),
        (lambda: survival(death(lambda t, u: np.sqrt(1 - t))), "is nan at t=1.125"),
        (lambda: survival(death(lambda t, u: np.ones(3))), r"shape \(3,\)"),
        (lambda: survival(death(lambda t, u: None)), "real numbers"),
        (lambda: survival(death(sympy.Symbol("a") * T)), r"free symbols \['a'\]"),
        (lambda: death(lambda t: t), r"write it as f\(t, u\)"),
        (lambda: death(lambda u, t: u), "time comes first"),
        (lambda: death([0.1, 0.2]), "RateTable"),
        (lambda: death(stats.gamma(2)), "Hazard"),
        (lambda: Hazard(stats.norm()), "positive durations"),
        (lambda: RateTable([1, np.nan], [0, 1]), "row 1"),
        (lambda: RateTable([1, 2], [1, 0]), "do not increase"),
        (lambda: Intensity.from_rates(LIFE, {("alive", "ded"): 1}), "'ded' is not in"),
        (lambda: Intensity.from_matrix(LIFE, [[0.9, 0.1], [0.1, 0.9]]), "probability matrix"),
        (lambda: Intensity.from_matrix(LIFE, [[-1, 0], [1, 0]]), "row of 'alive' sums to -1"),
        (lambda: Intensity.from_matrix(LIFE, [[1, -1], [0, 0]]), "must not be negative"),
        (lambda: survival(Intensity.from_matrix(LIFE, lambda t, u: np.eye(3))), "t=0.125.*shape"),
        (lambda: SMOOTH + death(1), "do not match"),
        (
            lambda: survival(Intensity(LIFE, [Jump(1, MatrixKernel(LIFE, np.eye(2) / 2))])),
            "mass 0.5",
        ),
        (
            lambda: survival(Intensity(LIFE, [Jump(1, MatrixKernel(LIFE, [[2, -1], [0, 1]]))])),
            "negative",
        ),
        (lambda: Intensity(LIFE, [Jump(1, MatrixKernel(THREE, np.eye(3)))]), "same space"),
        (lambda: Intensity(LIFE, [Jump(1, 2 * Measure.dirac(LIFE, "dead"))]), "mass 2"),
        (lambda: death(1).lift(ProductSpace(LIFE, LIFE), resets=True), "factor="),
        (lambda: Intensity(FiniteSpace("a"), [{("a", "a"): 1}]), "give a Jump"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
