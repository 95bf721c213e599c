import math
import subprocess
import sys

import numpy as np
import pytest
import sympy
from scipy import stats

from approximations import Lipschitz, convergence_study, lipschitz_constants, verify_bounds
from approximations.plane.breaks import Breaks
from approximations.plane.span import Span
from approximations.problem import Problem
from approximations.verification.obstacles import find_obstacle
from approximations.verification.slopes import Slopes
from kernels import DensityKernel, Intensity, Jump, MatrixKernel
from kernels.intensity.discrete import DiscreteIntensity
from kernels.intensity.intensity import terms_of
from statespaces import FiniteSpace, Interval
from tests.functions.cases import hidden
from tests.models import (
    DISABILITY,
    HALF_LINE,
    LINE,
    SMOOTH,
    THREE,
    Circle,
    Integers,
    Walk,
    compound,
    continuous,
    death,
    regimes,
    smooth_matrix,
)

T, U, X = sympy.symbols("t u x")
SYMBOLIC = Intensity.from_rates(
    THREE,
    {
        (0, 1): 0.3 + 0.1 * sympy.sin(T),
        (0, 2): 0.02 + 0.005 * T,
        (1, 0): 0.1 + 1.2 * sympy.exp(-U),
        (1, 2): 0.05 + 0.1 * U / (1 + U),
    },
)
TURN = DensityKernel(Circle(5), lambda x, y: (1 + np.cos(y - x)) / (2 * np.pi))
NEED_CONSTANTS = ["step kernels", "asymptotic rate", "in advance"]


def unclaimed(report):
    assert all(row.holds is not False for row in report)
    return [row.name for row in report if row.holds is None]


@pytest.mark.parametrize(
    ("intensity", "start"),
    [
        (SMOOTH, 0),
        (continuous(cells=4, degree=0), 0.3),
        (regimes(0.4), (1, "calm")),
        (Intensity(Circle(5), [Jump(lambda t, u: 1 + np.sin(t * u) / 2, TURN)]), 1.0),
        (Intensity(Integers(), [Jump(lambda t, u: np.exp(-u), Walk(Integers()))]), 0),
    ],
    ids=["finite", "histogram", "product", "own grid", "no grid"],
)
def test_all_rows_hold(intensity, start):
    report = verify_bounds(intensity, start, span=(0, 1.5), gamma=12, rng=7)
    certified = 0 if isinstance(intensity.space, Circle) else 2  # a user's grid has no proof
    assert [row.holds for row in report] == [True] * (8 + certified)
    assert all(0 < row.ratio <= 1 for row in report)


def test_the_rows_are_those_of_the_papers_formulas():
    gamma = 4
    count = 60
    chi = (np.arange(count) + 0.4 * np.sin(np.arange(count))) / gamma
    report = verify_bounds(SMOOTH, 0, span=(0, 1), gamma=gamma, grid=chi, lipschitz=(0.21, 2.6))

    def gap(k, w):
        plain = smooth_matrix((k + 1) / gamma, (w + 1) / gamma)
        return (
            np.linalg.norm(smooth_matrix(chi[k + 1], chi[k + 1] - chi[k - w]) - plain, np.inf)
            / gamma
        )

    largest = np.maximum.accumulate([max(gap(k, w) for w in range(k + 1)) for k in range(26)])
    assert report["step kernels"].measured == pytest.approx(largest[-1])
    assert report["step kernels"].bound == pytest.approx(3 * 2.6 * 0.4 / gamma**2, rel=1e-4)
    assert report["rows of Π"].bound == pytest.approx(4 * largest[3])
    assert report["atoms"].bound == pytest.approx(4 * largest[-1], rel=0.15)
    rate = 2 * 6 * 2.6 * math.exp(0.505 + 2.02) * math.log(gamma) * gamma**-0.495
    assert (report["asymptotic rate"].bound, report[4].vacuous) == (pytest.approx(rate), True)
    assert report["in advance"].kind == "assumed"


def test_too_small_a_constant_fails():
    def failing(constant):
        ramp = death(lambda t, u: t / 2)  # the constant is 1: once arriving, once leaving
        report = verify_bounds(ramp, "alive", span=(0, 1), gamma=20, rng=1, lipschitz=constant)
        return [row.name for row in report if row.holds is False]

    assert failing(1.0) == []
    assert failing(0.01) == ["step kernels", "in advance"]


def test_resets_in_place_do_not_cancel():
    renewals = Intensity(FiniteSpace("a"), [Jump(lambda t, u: t, "a")])
    assert lipschitz_constants(renewals, "a", span=(0, 1), gamma=30).time == pytest.approx(
        2, rel=0.06
    )


@pytest.mark.parametrize("lipschitz", [None, 100])
def test_the_disability_case_is_not_lipschitz(lipschitz):
    report = verify_bounds(
        DISABILITY, "active", span=(40, 45), gamma=10, rng=7, lipschitz=lipschitz
    )
    assert unclaimed(report) == NEED_CONSTANTS
    assert report["step kernels"].note.endswith("at u=5")
    assert "not Lipschitz" in repr(report)
    assert "<td>no claim</td>" in report._repr_html_()


@pytest.mark.parametrize(
    ("rate", "obstacle"),
    [
        (sympy.Piecewise((1, T < 0.4), (2, True)), "by 1 at t=0.4"),
        (lambda t, u: np.where(t < 0.4, 1, 2), "by 1 at t=0.4"),
        (lambda t, u: np.sqrt(u), "near u=0"),
        (sympy.sqrt(U), "near u=0"),
        (sympy.sqrt(T), "near t=0"),
        (sympy.sqrt(sympy.Max(U - 0.5, 0)), "near u=0.5"),
    ],
)
def test_obstacles_are_named(rate, obstacle):
    constants = lipschitz_constants(death(rate), "alive", span=(0, 1), gamma=10)
    assert constants.obstacle.endswith(obstacle)
    assert constants.time == math.inf


@pytest.mark.parametrize(
    ("rate", "kind"),
    [
        (sympy.Max(0.5, 2 * U), "proved"),
        (lambda t, u: np.maximum(0.5, 2 * u), "proved"),
        (lambda t, u: np.maximum(0.5, 2 * hidden(u)), "assumed"),
    ],
)
def test_a_kink_is_lipschitz(rate, kind):
    constants = lipschitz_constants(death(rate), "alive", span=(0, 1), gamma=10)
    assert (constants.time, constants.kind) == (pytest.approx(0, abs=1e-9), kind)
    assert 4 <= constants.duration <= 4.3


def test_a_kernel_that_jumps_in_time_is_an_obstacle():
    two = FiniteSpace([0, 1])
    early = MatrixKernel(two, [[0, 1], [0, 1]])
    late = MatrixKernel(two, [[1, 0], [1, 0]])
    model = Intensity(two, [Jump(1.0, lambda t, u: early if t < 0.537 else late)])
    assert lipschitz_constants(model, 0, span=(0, 0.5), gamma=8).obstacle.endswith("t=0.537")


@pytest.mark.parametrize("variable", ["t", "u"])
def test_a_jump_that_is_among_no_breaks_is_found(variable):
    span = Span(0.0, 1.0, 0.0)
    model = death(lambda t, u: 1 + ({"t": t, "u": u}[variable] > 0.537))
    problem = Problem.read(model, "alive", span, None)
    discrete = DiscreteIntensity(terms_of(problem.intensity), problem.basis(1)[0])
    assert find_obstacle(Slopes(discrete, span, Breaks.of())).endswith(f"by 1 at {variable}=0.537")


def test_constants_claim_only_what_the_scheme_reads():
    constants = lipschitz_constants(death(sympy.Max(0, T - 1)), "alive", span=(0, 0.7), gamma=1000)
    with pytest.raises(ValueError, match="find them again"):
        constants.bound_in_advance(gamma=10, elapsed=0.7)
    step = death(sympy.Piecewise((1, U < 7), (2, True)))
    assert lipschitz_constants(step, "alive", span=(0, 2), duration=10, gamma=20).obstacle is None


def test_the_rate_claims_nothing_on_a_grid_that_is_not_poisson():
    report = verify_bounds(death(T / 1e4), "alive", span=(0, 1), gamma=100, grid=np.arange(300))
    assert unclaimed(report) == ["asymptotic rate"]


def test_sympy_rates_declare_their_breaks():
    rate = sympy.Piecewise((sympy.Abs(T - 3), U < 2), (sympy.Min(T, 7), True))
    assert (death(rate).time_breaks, death(rate).duration_breaks) == ((3, 7), (2,))


def upwards_on_cells():
    space = Interval(0, 1, cells=2, degree=3)
    upwards = DensityKernel(space, lambda x, y: (y >= x) / (1 - x))
    return Intensity(space, [Jump(lambda t, u: np.exp(-u), upwards)])


def test_the_inequalities_are_measured_on_signed_projections():
    report = verify_bounds(upwards_on_cells(), 0.3, span=(0, 1), gamma=5, rng=0)
    assert [row.holds for row in report] == [True] * len(report)


def test_a_row_that_fails_on_signed_projections_claims_nothing():
    report = verify_bounds(upwards_on_cells(), 0.3, span=(0, 1), gamma=5, rng=0, lipschitz=1e-9)
    assert report["step kernels"].holds is False
    assert report["asymptotic rate"].holds is None
    assert "signed" in report["asymptotic rate"].note


def test_proved_constants_are_just_above_a_dense_sample():
    t = np.linspace(0, 5, 501)
    u = np.linspace(0, 5, 501)
    in_time = max(
        np.linalg.norm(smooth_matrix(s + 1e-6, 1) - smooth_matrix(s, 1), np.inf) for s in t
    )
    in_duration = max(
        np.linalg.norm(smooth_matrix(1, v + 1e-6) - smooth_matrix(1, v), np.inf) for v in u
    )
    proved = lipschitz_constants(SYMBOLIC, 0, span=(0, 5), gamma=30)
    assert in_time / 1e-6 <= proved.time <= 1.1 * in_time / 1e-6
    assert in_duration / 1e-6 <= proved.duration <= 1.1 * in_duration / 1e-6
    assert 1.35 <= proved.exit_rate <= 1.1 * 1.35
    assert proved.bound_in_advance(gamma=30, elapsed=5).kind == "proved"
    assert verify_bounds(SYMBOLIC, 0, span=(0, 1), gamma=5, rng=0)["in advance"].kind == "proved"
    unread = Intensity.from_matrix(THREE, lambda t, u: smooth_matrix(hidden(t), u))
    sampled = lipschitz_constants(unread, 0, span=(0, 5), gamma=30)
    assert (sampled.duration, sampled.kind) == (pytest.approx(2.4, rel=0.06), "assumed")


def test_a_proved_constant_covers_every_point_not_just_the_nodes():
    space = Interval(0, 1, cells=1, degree=0)
    model = Intensity(space, [Jump(X * T, DensityKernel(space, lambda x, y: 1))])
    assert 2 <= lipschitz_constants(model, 0.5, span=(0, 1), gamma=30).time <= 2.2


def test_a_bound_with_a_computed_part_is_not_proved():
    space = Interval(0, 1, cells=1, degree=0)
    almost_flat = DensityKernel(space, lambda x, y: 1 + 1e-10 * (y - 0.5))
    model = Intensity(space, [Jump(1 + T, almost_flat)])
    report = verify_bounds(model, 0.5, span=(0, 1), gamma=10, rng=0)
    assert report.lipschitz.kind == "proved"
    assert report["in advance"].kind == "computed"


def test_the_orders_of_convergence():
    study = convergence_study(SMOOTH, 1, span=(0, 1), gammas=[15, 40, 100], grids=24, rng=3)
    between = study.order_between_schemes
    assert study.order_to_truth.value == pytest.approx(1, abs=0.05)
    assert between.low < 0.5 < between.high < between.low + 0.5
    assert (study.to_truth <= study.residual_bounds).all()
    assert (np.maximum(study.atoms, study.densities) <= study.grid_bounds).all()
    never = study.exceedances()[0]
    half = study.exceedances(np.median(np.maximum(study.atoms, study.densities), 1))[0]
    assert (never.value, never.high) == (0, pytest.approx(1 - 0.025 ** (1 / 24)))
    assert half.low < half.value == 0.5 < half.high


def test_importing_and_solving_load_no_sympy():
    script = (
        "import sys, approximations, valuation, kernels, statespaces as s;"
        "model = kernels.Intensity.from_rates(s.FiniteSpace('ab'), {('a', 'b'): 1});"
        "approximations.solve(model, 'a', span=(0, 1));"
        "sys.exit('sympy' in sys.modules or 'pandas' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Lipschitz(-1, 1), "negative"),
        (
            lambda: verify_bounds(SMOOTH, 0, span=(0, 1), gamma=5, lipschitz=[1, 2, 3]),
            "time, duration",
        ),
        (
            lambda: verify_bounds(SMOOTH, 0, span=(0, 1), gamma=5, rng=1, grid=range(99)),
            "one of them",
        ),
        (lambda: convergence_study(SMOOTH, 0, span=(0, 1), gammas=[5, 10]), "at least 3"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


@pytest.mark.parametrize(
    ("space", "family", "start"),
    [
        (LINE, stats.norm, 0.0),
        (HALF_LINE, stats.expon, 0.0),
        (Integers(), lambda n: stats.binom(n, 0.5), 9),
    ],
)
def test_the_inequalities_hold_on_unbounded_spaces(space, family, start):
    model = compound(space, family, rate=lambda t, u: 0.4 + np.exp(-u))
    report = verify_bounds(model, start, span=(0, 0.5), gamma=5, rng=2)
    assert [row.holds for row in report] == [True] * len(report)
