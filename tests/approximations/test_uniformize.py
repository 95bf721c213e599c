import math
import pickle
import tracemalloc

import numpy as np
import pytest
import sympy
from scipy import integrate, linalg

from approximations import Limits, Lipschitz, PoissonGrid, solve, total_variation, uniformize
from approximations.solvers.uniformization import series as series_module
from kernels import Intensity
from statespaces import Between, FiniteSpace, Measure
from tests.models import LIFE, SMOOTH, THREE, death, smooth_matrix

TRUTH = solve(SMOOTH, 0, span=(0, 5), tol=1e-10)


def smooth(start=0, **options):
    return uniformize(SMOOTH, start, **({"span": (0, 5), "gamma": 10} | options))


def states(law, t):
    return [law.probability(t, state) for state in THREE]


@pytest.mark.parametrize(
    ("gamma", "expected"),
    [
        (10, [0.53534111480, 0.24813508928, 0.21652379592, 0.07691026660]),
        (30, [0.54207981345, 0.24370412865, 0.21421605790, 0.07246274965]),
    ],
)
def test_reference_values(gamma, expected):
    law = smooth(gamma=gamma)
    assert [*states(law, 5), law.probability(5, 1, duration=(0, 1))] == pytest.approx(
        expected, abs=5e-11
    )


def test_reference_values_on_a_given_grid():
    chi = (np.arange(200) + 0.4 * np.sin(np.arange(200))) / 10
    before, expected = chi.copy(), [0.53555549759, 0.24805130644, 0.21639319597]
    assert states(smooth(grid=chi, duration=0.0), 5) == pytest.approx(expected, abs=5e-11)
    assert (chi == before).all()


def test_a_poisson_grid_is_reproducible():
    grid = PoissonGrid(rng=7)
    values = [
        states(smooth(grid=g), 5) for g in (grid, grid, PoissonGrid(7), grid.arrivals(10, 300))
    ]
    assert values[0] == values[1] == values[2] == values[3]
    assert values[0] != states(smooth(grid=PoissonGrid(8)), 5)


@pytest.mark.parametrize("gamma", [-smooth_matrix(1, 1).min(), 7, 300, 50_000])
def test_constant_rates_give_the_matrix_exponential(gamma):
    generator = smooth_matrix(1, 1)
    law = uniformize(Intensity.from_matrix(THREE, generator), 1, span=(3, 5), gamma=gamma)
    error = np.abs(states(law, 5) - linalg.expm(2 * generator)[1]).sum()
    assert error <= min(1e-11, law.error(5).total)


def test_the_transition_kernel():
    generator = smooth_matrix(1, 1)
    law = uniformize(Intensity.from_matrix(THREE, generator), 1, span=(3, 5), gamma=2)
    assert law.transition(4.5).to_matrix() == pytest.approx(linalg.expm(1.5 * generator), abs=1e-12)


def test_a_start_duration_is_the_papers_doubled_space():
    def doubled(t, u):
        first = smooth_matrix(t + 2, u + 1.5)
        diagonal = np.diag(np.diag(first))
        return np.block([[diagonal, first - diagonal], [np.zeros((3, 3)), smooth_matrix(t + 2, u)]])

    paper = uniformize(
        Intensity.from_matrix(FiniteSpace(range(6)), doubled), 1, span=(0, 3), gamma=5
    )
    law = smooth(1, span=(2, 5), gamma=5, duration=1.5)
    expected = [paper.probability(3, {i, i + 3}) for i in THREE]
    assert states(law, 5) == pytest.approx(expected, abs=1e-14)
    assert law.probability(5, duration=(4.5, 4.5)) == pytest.approx(
        paper.probability(3, 1), abs=1e-14
    )


@pytest.mark.parametrize(
    ("gamma", "distance", "residual", "in_advance"),
    [(10, 2.749e-2, 1.18e-1, 7.51), (30, 9.548e-3, 4.03e-2, 4.27), (100, 2.906e-3, 1.22e-2, 2.33)],
)
def test_reference_distances_and_bounds(gamma, distance, residual, in_advance):
    law = smooth(gamma=gamma)
    assert total_variation(law, TRUTH, 5) == pytest.approx(distance, rel=2e-4)
    assert 0.995 * residual <= law.error(5).total <= 1.1 * residual
    assert law.error(5).kind == "computed"
    bound = Lipschitz(0.21, 2.6).bound_in_advance(gamma=gamma, elapsed=5)
    assert (bound.total, bound.kind) == (pytest.approx(in_advance, abs=5e-3), "assumed")


def test_the_order_in_gamma_is_one():
    errors = [smooth(gamma=gamma).probability(5, 0) - 0.54554510469 for gamma in (40, 80, 160)]
    assert np.log2(np.divide(errors[:-1], errors[1:])) == pytest.approx(1, abs=0.02)


def test_a_distribution_starts_a_mixture():
    expected = 0.25 * np.array(states(smooth(0), 5)) + 0.75 * np.array(states(smooth(1), 5))
    masses = {0: 0.25, 1: 0.75}
    for start in (masses, Measure.from_masses(THREE, masses)):
        assert states(smooth(start), 5) == pytest.approx(expected, abs=1e-14)


def test_a_short_series_reports_its_tail():
    law = smooth(tail=1e-3)
    assert 1e-4 < 1 - law.probability(5) <= law.error(5).parts["truncation"] <= 2e-3


def test_memory_is_linear_in_the_steps():
    def peak(gamma):
        tracemalloc.start()
        smooth(gamma=gamma).marginal(5)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    assert peak(200) < 5 * peak(50)


def test_a_streamed_table_agrees_with_a_kept_one(monkeypatch):
    kept = smooth().flow(5, 1, {0, 2}, duration=(1, 2)), smooth().error(5).total
    monkeypatch.setattr(series_module, "_KEPT_TABLE", 0)
    assert (smooth().flow(5, 1, {0, 2}, duration=(1, 2)), smooth().error(5).total) == pytest.approx(
        kept
    )


@pytest.mark.parametrize("law", [smooth(), TRUTH], ids=["uniformize", "solve"])
class TestQueries:
    def test_times_alone_unsorted_and_repeated(self, law):
        times = [4.0, 0.0, 1.3, 4.0, 0.0, 5.0]
        alone = [law.probability(t, 1, duration=(0, 2)) for t in times]
        assert all(type(value) is float for value in alone)
        assert law.probability(times, 1, duration=(0, 2)) == pytest.approx(alone, abs=1e-14)
        assert law.probability(np.reshape(times, (2, 3)), 1).shape == (2, 3)
        assert law.probability([], 1).shape == (0,)

    def test_at_the_start(self, law):
        assert law.probability([0, 0], 0).tolist() == [1, 1]
        assert law.error(0).total == 0

    def test_the_atom_and_the_density_make_up_the_law(self, law):
        spread = integrate.quad(lambda u: law.density(3, u, 0), 0, 3, epsabs=1e-11)[0]
        assert spread + law.atom(3).mass(0) == pytest.approx(law.marginal(3).mass(0), abs=1e-10)

    def test_a_window_includes_its_ends(self, law):
        assert law.probability(2.1, duration=(0, 2.1)) == pytest.approx(1, abs=1e-10)
        opened = law.probability(2.1, duration=Between(0, 2.1, closed="left"))
        assert opened == pytest.approx(1 - law.atom(2.1).mass(), abs=1e-10)

    def test_expectations_with_a_jump(self, law):
        expected = law.probability(5, 1, duration=(0, 1.234))
        assert law.expect(5, lambda x, u: x == 1 and u < 1.234) == pytest.approx(
            expected, abs=1e-11
        )

    def test_flows_are_the_slope_of_the_probabilities(self, law):
        slope = np.diff(law.probability([1.9999, 2.0001], 2))[0] / 2e-4
        assert law.flow(2, {0, 1}, 2) == pytest.approx(slope, abs=1e-8)


@pytest.mark.parametrize("method", [solve, lambda *a, **k: uniformize(*a, gamma=3, **k)])
def test_a_span_of_length_zero(method):
    law = method(SMOOTH, 1, span=(4, 4), duration=2)
    assert (law.probability(4, 1), law.expect(4, lambda x, u: u), law.error(4).total) == (1, 2, 0)


@pytest.mark.parametrize("method", [solve, lambda *a, **k: uniformize(*a, gamma=30, **k)])
def test_a_law_pickles(method):
    law = method(death(sympy.Symbol("u") / 2), "alive", span=(0, 1))
    expected = law.probability(1, "dead", duration=(0, 0.5)), law.error(1)
    twin = pickle.loads(pickle.dumps(law))
    assert (twin.probability(1, "dead", duration=(0, 0.5)), twin.error(1)) == expected


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: smooth(gamma=0.45),
            r"gamma=0.45 is below the exit rate .* of 0 at t=.*use gamma >= ",
        ),
        (lambda: uniformize(death(4.8), "alive", span=(0, 1), gamma=3), "use gamma >= 4.8."),
        (lambda: smooth(gamma=0), "not positive"),
        (lambda: smooth(gamma=math.nan), "finite"),
        (lambda: smooth(span=(5, 0)), "reversed"),
        (lambda: smooth(span=5), "pair"),
        (lambda: smooth(duration=-1), "negative"),
        (lambda: smooth(3), "start 3 is not in"),
        (lambda: smooth({0: 0.5, 1: 0.4}), "mass 0.9"),
        (lambda: smooth({0: 1.5, 1: -0.5}), "negative mass"),
        (lambda: smooth(Measure.dirac(LIFE, "alive")), "same space"),
        (lambda: smooth(grid=np.arange(51) / 10), "too short: it has 51"),
        (lambda: smooth(grid=[0, 0.2, 0.1]), r"not increasing: χ\[1\] = 0.2"),
        (lambda: smooth(grid=np.arange(1, 300)), r"χ\[0\] = 0"),
        (lambda: smooth(grid=7), "PoissonGrid"),
        (lambda: smooth(gamma=1e12), r"Limits\(work"),
        (lambda: smooth(gamma=1e6), r"Limits\(work"),
        (lambda: smooth(limits=Limits(memory=1e3)), r"Limits\(memory"),
        (lambda: smooth().probability(5.1, 0), "5.1 is outside the span"),
        (lambda: smooth().probability([1, math.nan], 0), "outside the span"),
        (lambda: smooth().probability(5, 7), "7 is neither a point"),
        (lambda: smooth().probability(5, 0, duration=(2, 1)), "reversed"),
        (lambda: smooth().expect(5, lambda x: x), r"f\(x, u\)"),
        (lambda: total_variation(TRUTH, solve(death(1), "alive", span=(0, 5)), 5), "one space"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
