import itertools

import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose
from scipy import stats
from scipy.sparse.linalg import expm_multiply

from approximations import Scheme, pi_rows, uniformize
from approximations.recursion import Row
from kernels import Intensity, Jump, identity
from statespaces import Measure
from tests.models import (
    LIFE,
    SMOOTH,
    THREE,
    Integers,
    Walk,
    continuous,
    death,
    regimes,
    smooth_matrix,
)

CHI = (np.arange(200) + 0.4 * np.sin(np.arange(200))) / 4


def naive_pi(steps, place):
    """The paper's matrix formulas, at γ = 4."""
    pi = {(0, 0): np.eye(3)}
    for k in range(steps):
        q = [np.eye(3) + smooth_matrix(*place(k, w)) / 4 for w in range(k + 1)]
        diagonals = [np.diag(np.diag(matrix)) for matrix in q]
        pi[k + 1, 0] = sum(pi[k, w] @ (q[w] - diagonals[w]) for w in range(k + 1))
        pi |= {(k + 1, w + 1): pi[k, w] @ diagonals[w] for w in range(k + 1)}
    return pi


GRIDS = [
    (None, lambda k, w: ((k + 1) / 4, (w + 1) / 4)),
    (CHI, lambda k, w: (CHI[k + 1], CHI[k + 1] - CHI[k - w])),
]


@pytest.mark.parametrize(("grid", "place"), GRIDS)
def test_pi_is_the_papers_matrix_recursion(grid, place):
    scheme, pi = Scheme(SMOOTH, 4, grid=grid), naive_pi(6, place)
    row = next(itertools.islice(pi_rows(identity(THREE), scheme.step), 6, None))
    for w in range(7):
        assert_allclose(scheme.pi(6, w).to_matrix(), pi[6, w], atol=1e-15)
        assert_allclose(row[w].to_matrix(), pi[6, w], atol=1e-15)
    assert scheme.pi(6, 7).norm() == 0


@pytest.mark.parametrize(("grid", "place"), GRIDS)
def test_the_law_is_the_papers_series(grid, place):
    law, pi, s, v = (
        uniformize(SMOOTH, 1, span=(0, 2), gamma=4, grid=grid),
        naive_pi(45, place),
        1.7,
        0.6,
    )
    k, w = np.array(list(pi)).T
    rows = np.array([matrix[1] for matrix in pi.values()])
    to_dead = np.array([smooth_matrix(*place(*index))[1, 2] for index in pi])
    weights, moved = stats.poisson.pmf(k, 4 * s), k > w
    terms = stats.gamma.pdf(s - v, (k - w)[moved], scale=1 / 4) * stats.poisson.pmf(w[moved], 4 * v)
    young = weights[moved] * stats.beta.cdf(v / s, w[moved] + 1, (k - w)[moved])
    assert law.atom(s).mass(1) == pytest.approx(weights[~moved] @ rows[~moved, 1], abs=1e-13)
    assert law.density(s, v, 0) == pytest.approx(terms @ rows[moved, 0], abs=1e-12)
    assert law.flow(s, 1, 2) == pytest.approx(weights @ (rows[:, 1] * to_dead), abs=1e-13)
    expected = young @ (rows[:, 1] * to_dead)[moved]
    assert law.flow(s, 1, 2, duration=(0, v)) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(("intensity", "start"), [(SMOOTH, 1), (regimes(0.4), (1, "calm"))])
def test_the_law_is_the_exponential_of_the_generator(intensity, start):
    labels = list(intensity.space.basis.nodes)
    generator = Scheme(intensity, 4, time=1, duration=0.5).generator(45)
    vector = np.zeros(generator.shape[0])
    vector[labels.index(start)] = 1
    expected = expm_multiply(2 * generator.T, vector).reshape(-1, len(labels)).sum(axis=0)
    law = uniformize(intensity, start, span=(1, 3), gamma=4, duration=0.5)
    assert [law.probability(3, label) for label in labels] == pytest.approx(expected, abs=1e-12)


def test_exact_kernels_in_rationals_and_symbols():
    a, t, u = sympy.symbols("a t u")
    cycle = Intensity.from_rates(LIFE, {("alive", "dead"): a * u, ("dead", "alive"): t / 3})
    assert Scheme(cycle, 2).exact_pi(2, 2).matrix[0, 0] == sympy.expand((1 - a / 4) * (1 - a / 2))
    numeric = Intensity.from_rates(LIFE, {("alive", "dead"): u / 5, ("dead", "alive"): t / 3})
    exact = Scheme(numeric, 3, time=1, duration=sympy.Rational(1, 2)).exact_pi(4, 1)
    assert all(entry.is_Rational for entry in exact.matrix)
    floats = Scheme(numeric, 3, time=1, duration=0.5).pi(4, 1).to_matrix()
    assert_allclose(exact.to_matrix(), floats, atol=1e-15)


@pytest.mark.parametrize(
    ("intensity", "start"),
    [
        (Intensity(Integers(), [Jump(lambda t, u, x: u / (1 + x * x), Walk(Integers()))]), 0),
        (continuous(cells=1, degree=2), 0.3),
    ],
)
def test_composing_one_kernel_at_a_time_agrees_with_whole_rows(intensity, start):
    scheme = Scheme(intensity, 5)
    row = next(
        itertools.islice(pi_rows(Measure.dirac(intensity.space, start), scheme.step), 3, None)
    )
    assert sum(entry.mass() for entry in row) == pytest.approx(1)
    for w, entry in enumerate(row):
        assert (entry - scheme.pi(3, w).at(start)).total_variation() < 1e-13


@pytest.mark.parametrize(
    "run",
    [
        lambda: uniformize(SMOOTH, 0, span=(0, 1), gamma=3),
        lambda: uniformize(continuous(2, 1), 0.3, span=(0, 1), gamma=9),
        lambda: Scheme(death(1), 2).exact_pi(1, 0),
    ],
)
def test_every_kind_of_kernel_passes_through_the_one_recursion(run, monkeypatch):
    def interrupted(row, step):
        raise InterruptedError

    monkeypatch.setattr(Row, "next", interrupted)
    with pytest.raises(InterruptedError):
        run()
