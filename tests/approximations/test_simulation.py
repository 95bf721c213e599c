import math

import numpy as np
import pytest
from scipy import stats

from approximations import couple, simulate, solve
from kernels import DensityKernel, Intensity, Jump, MapKernel, MatrixKernel, identity, tensor
from statespaces import Between, Interval, Measure, ProductSpace, SumSpace
from tests.models import (
    DISABILITY,
    LIFE,
    REGIMES,
    SMOOTH,
    THREE,
    Circle,
    Integers,
    Walk,
    continuous,
    death,
    regimes,
    smooth_matrix,
)
from valuation import Annuity, Contract, Endowment, LumpSum, present_value

pytestmark = pytest.mark.filterwarnings("ignore:the space error")

UNIT = Interval(0, 1, cells=4, degree=4)
RAMP = Measure.from_density(UNIT, lambda x: 2 * x)
TILT = DensityKernel(UNIT, lambda x, y: 1 + x * (2 * y - 1))
BOTH = ProductSpace(UNIT, REGIMES)
FLIP = MatrixKernel(REGIMES, [[0, 1], [1, 0]])
TURN = DensityKernel(Circle(5), lambda x, y: (1 + np.cos(y - x - 1)) / (2 * np.pi))


def fading(t, u):
    return 0.5 + np.exp(-u)


CASES = {
    "finite": (SMOOTH, {0: 0.5, 1: 0.5}, 1),
    "generator": (
        Intensity.from_matrix(THREE, lambda t, u: smooth_matrix(1, 1) * fading(t, u)),
        1,
        0,
    ),
    "kept duration": (regimes(0.4), (1, "calm"), (0, "crisis")),
    "interval": (continuous(4, 4), 0.3, Between(0.37, 1)),
    "mixture": (
        Intensity(
            UNIT, [Jump(fading, 0.3 * TILT + 0.7 * (TILT @ MapKernel(UNIT, lambda x: x / 2)))]
        ),
        0.5 * RAMP + 0.5 * Measure.dirac(UNIT, 0.1),
        Between(0, 0.4),
    ),
    "product": (
        Intensity(UNIT, [Jump(fading, TILT)]).lift(BOTH, resets=True)
        + Intensity(BOTH, [Jump(lambda t, u, x: x[0], tensor(identity(UNIT), FLIP), resets=False)]),
        BOTH.tensor(RAMP, Measure.dirac(REGIMES, "calm")),
        (Between(0.4, 1), "crisis"),
    ),
    "sum": (
        Intensity(
            SumSpace(LIFE, UNIT),
            [Jump(1, RAMP, on="alive"), Jump(lambda t, u, x: x, "dead", on=UNIT)],
        )
        + death(0.2).lift(SumSpace(LIFE, UNIT), resets=True),
        "alive",
        {"dead", Between(0, 0.5)},
    ),
    "own grid": (Intensity(Circle(5), [Jump(fading, TURN)]), 0.0, Between(0.5, 2)),
    "no grid": (Intensity(Integers(), [Jump(fading, Walk(Integers()))]), 0, Between(1, 2)),
}


def assert_agrees(estimate, truth, allowed=0.0):
    assert estimate.error.kind == "statistical"
    assert abs(estimate.value - truth) <= 3.5 * estimate.standard_error + allowed
    assert 3.5 * estimate.standard_error < estimate.error.total < 0.1 * max(1, abs(truth))


@pytest.mark.parametrize(("intensity", "start", "subset"), CASES.values(), ids=CASES)
def test_simulation_agrees_with_solve(intensity, start, subset):
    options = {"span": (1, 3), "duration": 0.5}
    law = solve(intensity, start, tol=1e-4, **options)
    paths = simulate(intensity, start, paths=8_000, rng=1, **options)
    for window in (None, (0, 1)):
        truth = law.probability(3, subset, duration=window)
        assert_agrees(paths.probability(3, subset, duration=window), truth, 1e-4)


def test_values_agree_with_solve():
    contract = Contract(
        [
            Annuity("disabled", lambda t, u: 1 + u / 10, waiting=0.25, between=(41, 50)),
            LumpSum("disabled", {"active", "dead"}, lambda t, u, x, y: u if y == "dead" else -1),
            Endowment([40, 45, 55], "active", 2),
        ]
    )
    options = {"span": (40, 55), "duration": 0.1}
    laws = (
        solve(DISABILITY, "disabled", **options),
        simulate(DISABILITY, "disabled", paths=40_000, rng=2, **options),
    )
    for payment in contract:
        exact, mean = (
            present_value(Contract([payment]), law, force_of_interest=0.03) for law in laws
        )
        assert_agrees(mean, exact.value)


@pytest.mark.parametrize(
    ("space", "law"),
    [
        (Interval(0, 1, cells=1, degree=0), stats.beta(0.7, 3)),
        (Interval(0, 1, cells=1, degree=0), stats.uniform(0.31, 0.2)),
        (Interval(-np.inf, np.inf, cells=2, degree=0, truncate=(-1, 1)), stats.norm(1, 2)),
    ],
)
def test_points_come_from_the_density_not_from_the_cells(space, law):
    model = Intensity(space, [Jump(1.0, DensityKernel(space, lambda x, y: law.pdf(y)))])
    paths = simulate(model, 0.5, span=(0, 1), paths=2_000, rng=3)
    landings = [point for path in paths for point in path.states[1:]]
    assert stats.kstest(landings, law.cdf).pvalue > 0.01


def test_a_kernel_that_depends_on_time():
    jump = Jump(1.0, lambda t, u: MapKernel(THREE, lambda x: 1 if t < 0.5 else 2), on=0)
    paths = simulate(Intensity(THREE, [jump]), 0, span=(0, 1), paths=1_000, rng=0)
    assert_agrees(paths.probability(1, 1), 1 - math.exp(-0.5))


def test_paths_are_reproducible_and_make_up_the_means():
    first, again, other = (
        simulate(SMOOTH, 0, span=(2, 7), paths=300, rng=seed) for seed in (5, 5, 6)
    )
    assert [path.times.tolist() for path in first] == [path.times.tolist() for path in again]
    assert [path.states for path in first] != [path.states for path in other]
    by_hand = np.mean([path.state(6) * path.duration(6) for path in first])
    assert first.expect(6, lambda x, u: x * u).value == pytest.approx(by_hand)


def test_an_event_too_rare_to_be_seen_is_within_the_error():
    estimate = simulate(death(1e-4), "alive", span=(0, 1), paths=100, rng=0).probability(1, "dead")
    assert estimate.value == estimate.standard_error == 0
    assert estimate.error.total > 1e-4
    paths = simulate(death(1e-5), "alive", span=(0, 40), paths=500, rng=0)
    assert paths.expect(40, lambda x, u: x == "dead").error.total > 4e-4
    for payment, truth in [
        (LumpSum("alive", "dead", lambda t, u: 1e6), 400),
        (Annuity("dead", lambda t, u, x: 1e3), 8),
        (Endowment(40, "dead", lambda t, u: 1e3), 0.4),
    ]:
        result = present_value(Contract([payment]), paths, force_of_interest=0)
        assert abs(result.value - truth) < result.error.total


@pytest.mark.parametrize("amount", [lambda t, u: 21 < t < 21.25, lambda t, u: 1 < u < 1.25])
def test_a_short_payment_within_a_long_stay_is_paid(amount):
    paths = simulate(death(0), "alive", span=(0, 40), paths=2)
    value = present_value(Contract([Annuity("alive", amount)]), paths, force_of_interest=0).value
    assert value == pytest.approx(0.25)


def test_the_default_rate_covers_peaks_and_growth():
    peak = death(lambda t, u: np.exp(-(((t - 3.3137) / 0.05) ** 2)))
    dead = simulate(peak, "alive", span=(0, 10), rng=1).probability(10, "dead")
    assert_agrees(dead, -math.expm1(-0.05 * math.sqrt(math.pi)))
    births = Intensity(
        Integers(), [Jump(lambda t, u, x: 10 + x / 2, MapKernel(Integers(), lambda x: x + 1))]
    )
    mean = simulate(births, 0, span=(0, 2), paths=500, rng=1).expect(2, lambda x, u: x)
    assert_agrees(mean, 20 * (math.e - 1))


@pytest.mark.parametrize("intensity", [SMOOTH, regimes(0.4)])
def test_coupled_paths(intensity):
    start = intensity.space.basis.nodes[1]
    for seed in range(10):
        pair = couple(intensity, start, span=(1, 9), gamma=20, duration=0.5, rng=seed)
        times = np.linspace(1, 9, 400)
        changed = [pair.time_change(t) for t in times]
        assert pair.true.states == pair.approximate.states
        assert [pair.true.state(t) for t in times] == [pair.approximate.state(t) for t in changed]
        gaps = np.subtract(
            [*map(pair.true.duration, times)], [*map(pair.approximate.duration, changed)]
        )
        assert (
            np.abs(gaps).max() <= pair.duration_distance + 1e-12 <= 2 * pair.time_distance + 2e-12
        )
        assert np.abs(changed - times).max() <= pair.time_distance + 1e-12


def test_the_true_path_of_a_coupling_has_the_true_law():
    rng = np.random.default_rng(0)
    ill = [
        couple(SMOOTH, 1, span=(0, 5), gamma=3, duration=1, rng=rng).true.state(5) == 1
        for _ in range(400)
    ]
    assert stats.binomtest(sum(ill), len(ill), 0.32199294797).pvalue > 0.01


def test_the_time_change_shrinks_at_order_one_half():
    rng = np.random.default_rng(1)
    gammas = [30, 300, 3_000]
    sizes = [
        [couple(SMOOTH, 0, span=(0, 2), gamma=g, rng=rng).time_distance for _ in range(40)]
        for g in gammas
    ]
    assert np.polyfit(np.log(gammas), np.log(sizes).mean(axis=1), 1)[0] == pytest.approx(
        -0.5, abs=0.06
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: simulate(death(lambda t, u: t), "alive", span=(0, 2), gamma=1),
            "gamma=1 is below.*'alive'",
        ),
        (lambda: couple(death(3), "alive", span=(0, 2), gamma=1), "use gamma >= 3"),
        (lambda: simulate(death(lambda t, u: u**-0.5), "alive", span=(0, 1)), "bounded rates"),
        (
            lambda: simulate(death(lambda t, u: -u), "alive", span=(0, 1), gamma=1),
            "must not be negative",
        ),
        (lambda: simulate(death(5), "alive", span=(0, 1), gamma=1e-9), "use gamma >= 5"),
        (
            lambda: couple(death(lambda t, u: 50 * (1 < t < 1.01)), "alive", span=(0, 2), gamma=2),
            "gamma >= 50",
        ),
        (lambda: simulate(SMOOTH, 0, span=(0, 1), paths=2)[0].state(2), "outside the path"),
        (lambda: simulate(SMOOTH, 0, span=(0, 1), paths=0), "paths=0"),
        (lambda: simulate(SMOOTH, 0, span=(0, 1), paths=10**10), "memory"),
        (lambda: simulate(SMOOTH, 0, span=(0, 1), paths=9).probability(2, 0), "outside the span"),
        (lambda: simulate(continuous(4, 4), RAMP @ TILT, span=(0, 1), gamma=3), "no exact draws"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
