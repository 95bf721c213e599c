import math

import numpy as np
import pytest
from scipy import integrate, linalg, special, stats

from approximations import Law, Limits, ToleranceError, solve, total_variation
from approximations.error import Accrual
from approximations.laws.discretization import Discretization
from approximations.laws.fields import DurationAtom, Field, read_out
from approximations.laws.law import solution_of
from approximations.laws.residual import LocalResidual, accrue
from approximations.laws.solution import Residuals, Solution
from approximations.plane.breaks import Breaks
from approximations.plane.mesh import Mesh
from approximations.plane.span import Span
from approximations.problem import Problem
from approximations.solvers.renewal.march import ENTRY_TERMS, march
from approximations.solvers.renewal.residual import measure_residual
from kernels import Hazard, Intensity, RateTable
from statespaces import FiniteSpace
from tests.models import (
    DANISH_RATES,
    DISABILITY,
    HEALTH,
    LIFE,
    REGIME_LAW,
    SMOOTH,
    THREE,
    death,
    regimes,
)
from valuation import Annuity, Contract, LumpSum, Milestone, present_value


def assert_within_bound(law, t, pairs, digits=5e-11):
    """Compare (value, reference) pairs, allowing for the reference's last digit."""
    assert all(abs(value - truth) <= law.error(t).total + digits for value, truth in pairs)


def generator(rates, size=3):
    matrix = np.zeros((size, size))
    for pair, rate in rates.items():
        matrix[pair] = rate
    return matrix - np.diag(matrix.sum(axis=1))


@pytest.mark.parametrize("tol", [1e-3, 1e-9, 1e-12])
@pytest.mark.parametrize(
    ("start", "duration", "expected"),
    [
        (0, 0, [0.54554510469, 0.24137490215, 0.21307999315, 0.06999703038]),
        (1, 0, [0.44690136043, 0.27632852613, 0.27677011341, 0.05688962441]),
        (1, 1, [0.32439956674, 0.32199294797, 0.35360748529, 0.04065658653]),
    ],
)
def test_the_smooth_case(start, duration, expected, tol):
    law = solve(SMOOTH, start, span=(0, 5), duration=duration, tol=tol)
    values = [*(law.probability(5, i) for i in THREE), law.probability(5, 1, duration=(0, 1))]
    assert law.error(5).total <= tol
    assert_within_bound(law, 5, zip(values, expected, strict=True))


@pytest.mark.parametrize("intensity", [DISABILITY, Intensity.from_rates(HEALTH, DANISH_RATES)])
@pytest.mark.parametrize(
    ("start", "duration", "active", "disabled"),
    [
        ("active", 0, 0.80634236985, 0.02721373473),
        ("disabled", 0, 0.38394724003, 0.35423902407),
        ("disabled", 1, 0.28442859051, 0.44951480202),
    ],
)
def test_the_disability_case_with_breaks_declared_or_not(
    intensity, start, duration, active, disabled
):
    law = solve(intensity, start, span=(40, 65), duration=duration, tol=1e-9)
    values = law.probability(65, "active"), law.probability(65, "disabled")
    assert_within_bound(law, 65, zip(values, (active, disabled), strict=True))


def test_duration_keeping_jumps():
    law = solve(regimes(0.4), (1, "calm"), span=(0, 5), tol=1e-9)
    assert_within_bound(law, 5, [(law.probability(5, x), p) for x, p in REGIME_LAW.items()])
    plain = solve(regimes(1.0), (1, "calm"), span=(0, 5), tol=1e-9)
    assert_within_bound(
        plain, 5, [(plain.probability(5, (1, ...), duration=(0, 1)), 0.05688962441)]
    )


def test_the_psoriatic_arthritis_model_of_msm():
    rates = {(1, 2): 0.09125, (2, 3): 0.15716, (3, 4): 0.25982}  # from chjackson/msm
    law = solve(Intensity.from_rates(FiniteSpace([1, 2, 3, 4]), rates), 1, span=(0, 1), tol=1e-9)
    published = {1: 0.9127936, 2: 0.0806027, 3: 0.0060564, 4: 0.0005474}
    assert law.marginal(1).atoms() == pytest.approx(published, abs=5e-6)


def test_the_bound_falls_at_the_order_of_the_entry_rate():
    solution = solution_of(solve(SMOOTH, 0, span=(0, 5), tol=0.1))

    def defect(panels):
        edges = np.linspace(0, 5, panels + 1)
        lines = Mesh.along(solution.span, Breaks.of(times=edges))
        marched = march(solution.discrete, lines, solution.start.weights)
        return measure_residual(solution.discrete, marched).total

    assert math.log2(defect(4) / defect(8)) == pytest.approx(ENTRY_TERMS, abs=1)


def test_a_late_start_with_a_duration():
    rates = {(0, 1): lambda t, u: 0.01 * t, (0, 2): lambda t, u: 0.2 * u}
    law = solve(Intensity.from_rates(THREE, rates), 0, span=(10, 12), duration=1, tol=1e-9)
    assert_within_bound(law, 12, [(law.probability(12, 0), math.exp(-1.02))], 0)


@pytest.mark.parametrize(
    ("rates", "horizon", "resets"),
    [
        ({(0, 1): 1.2, (0, 2): 1.5, (1, 2): 1.6}, 1000, True),
        ({(0, 1): 0.1, (1, 0): 1e4, (0, 2): 1e-8}, 40, True),
        ({(0, 1): 1e4, (1, 0): 3e3, (0, 2): 1e-8}, 0.2, True),
        ({(0, 1): 1e4, (1, 0): 3e3, (0, 2): 1e-8}, 5, False),
    ],
)
def test_long_spans_and_rates_of_every_size(rates, horizon, resets):
    law = solve(Intensity.from_rates(THREE, rates, resets=resets), 0, span=(0, horizon), tol=1e-8)
    expected = linalg.expm(horizon * generator(rates))[0]
    assert_within_bound(law, horizon, [(law.probability(horizon, i), expected[i]) for i in THREE])


@pytest.mark.parametrize("first", [0, 40])
def test_weibull_hazards_with_a_pole(first):
    def weibull(scale, shape):
        return lambda t, u: scale * shape * u ** (shape - 1)

    rates = {(0, 1): weibull(1.1, 0.8), (0, 2): weibull(1.4, 1.2), (1, 2): weibull(0.8, 1.1)}
    law = solve(Intensity.from_rates(THREE, rates), 0, span=(first, first + 1), tol=1e-9)
    values = [law.probability(first + 1, i) for i in (0, 1)]
    assert_within_bound(
        law, first + 1, zip(values, (0.0820849986, 0.2652231027), strict=True), 5e-10
    )


def test_a_cycle_of_sojourns_with_poles():
    rate = Hazard(stats.gamma(0.6))  # n sojourns last a gamma(0.6 n) time
    law = solve(Intensity.from_rates(THREE, {(0, 1): rate, (1, 0): rate}), 0, span=(0, 1), tol=1e-6)
    odd = -sum((-1) ** n * special.gammainc(0.6 * n, 1) for n in range(1, 60))
    assert_within_bound(law, 1, [(law.probability(1, 1), odd)], 0)


def test_nearly_fixed_sojourns_make_narrow_peaks_of_entries():
    rate = Hazard(stats.gamma(2500, scale=1 / 2500))
    law = solve(Intensity.from_rates(THREE, {(0, 1): rate, (1, 0): rate}), 0, span=(0, 3), tol=1e-3)
    assert_within_bound(law, 3, [(law.probability(3, 1), special.gammainc(7500, 7500))], 0)


@pytest.mark.parametrize("breaks", [{}, {"time_breaks": [1, 1.05]}, {"time_breaks": [1.001, 1.05]}])
def test_a_burst_declared_or_not(breaks):
    burst = death(lambda t, u: np.where((t > 1) & (t < 1.05), 20, 0), **breaks)
    law = solve(burst, "alive", span=(0, 2), tol=1e-9)
    assert_within_bound(law, 2, [(law.probability(2, "alive"), math.exp(-1))], 0)


@pytest.mark.parametrize("place", np.random.default_rng(1).uniform(0.1, 1.9, 4))
@pytest.mark.parametrize("clock", ["time", "duration", "entry"])
def test_a_feature_of_a_thousandth_of_the_span_is_found(clock, place):
    def burst(t, u):
        x = {"time": t - 30, "duration": u, "entry": t - 30 - u}[clock]
        return np.where((x > place) & (x < place + 0.002), 5.0, 0)

    def struck(entry):
        if clock == "entry":
            return (place < entry < place + 0.002) * -math.expm1(-5 * (2 - entry))
        exposure = place + 0.002 - entry if clock == "time" else 2 - entry - place
        return -math.expm1(-5 * np.clip(exposure, 0, 0.002))

    cuts = [place, place + 0.002, 2 - place, 1.998 - place]
    expected = integrate.quad(lambda r: math.exp(-r) * struck(r), 0, 2, points=cuts, epsabs=1e-13)[
        0
    ]
    law = solve(Intensity.from_rates(THREE, {(0, 1): 1, (1, 2): burst}), 0, span=(30, 32), tol=1e-9)
    assert_within_bound(law, 32, [(law.probability(32, 2), expected)], 1e-12)


@pytest.mark.parametrize("jump", [0.7, 1.3, 1.9])
def test_an_undeclared_jump_in_a_span_around_zero(jump):
    law = solve(death(lambda t, u: 1.0 * (t > jump)), "alive", span=(-1.95, 1.95), tol=1e-9)
    assert_within_bound(law, 1.95, [(law.probability(1.95, "alive"), math.exp(jump - 1.95))], 0)


def test_a_narrow_smooth_peak_and_undeclared_kinks():
    knots, heights = np.arange(11), np.random.default_rng(2).random(11) / 5
    rate = death(lambda t, u: np.interp(t, knots, heights) + stats.norm.pdf(t, 3.21, 0.003))
    law = solve(rate, "alive", span=(0, 10), tol=1e-9)
    expected = math.exp(-1 - np.trapezoid(heights))
    assert_within_bound(law, 10, [(law.probability(10, "alive"), expected)], 0)


def test_rates_are_read_only_where_the_process_can_be():
    def guarded(t, u):
        assert np.all((t >= 0.1) & (t <= 0.7) & (u > 0) & (u <= t + 1e-15))
        return np.where(t < 0.3, 1.0, 2.0)

    law = solve(death(guarded), "alive", span=(0.1, 0.7), duration=0.1, tol=1e-9)
    assert law.flow(0.7, "alive", "dead") == pytest.approx(2 * math.exp(-1), abs=1e-8)


def test_total_variation_between_laws_with_different_starts():
    def law(first, duration):
        return solve(death(1.0), "alive", span=(first, 3), duration=duration, tol=1e-10)

    # Both are alive at duration 3 or have died at rate 1, the second only after time 1.
    assert total_variation(law(0, 0), law(1, 1), 3) == pytest.approx(
        2 * (1 - math.exp(-1)), abs=1e-7
    )
    assert total_variation(law(0, 0), law(0, 1), 3) == pytest.approx(2 * math.exp(-3), abs=1e-9)


@pytest.mark.parametrize(
    ("intensity", "options", "message"),
    [
        (death(1), {"tol": 1e-25}, "smallest usable tolerance is 1e-12"),
        (death(lambda t, u: 1 / u), {}, "bound reached .* no longer helps"),
        (death(lambda t, u: 1 + np.sin(np.float32(t))), {"tol": 1e-10}, r"bound reached .*e-0[78]"),
        (Intensity.from_matrix(LIFE, [[-1e6, 1e6], [1e6, -1e6]]), {}, "rounding alone"),
        (death(1e4), {"limits": Limits(patches=10)}, r"Limits\(patches=10\)"),
    ],
)
def test_a_tolerance_that_cannot_be_met(intensity, options, message):
    with pytest.raises(ToleranceError, match=message):
        solve(intensity, "alive", span=(0, 1), **options)


@pytest.mark.parametrize(
    ("rows", "speed", "tol"), [(2000, 1, 1e-10), (30, 1, 1e-3), (30, 40, 1e-7)]
)
def test_a_long_table_of_rates_that_ignore_the_duration(rows, speed, tol):
    ages = np.linspace(20, 80, rows + 1)
    levels = speed * np.random.default_rng(0).uniform(0.1, 0.5, rows)
    model = Intensity.from_rates(
        THREE, {(0, 1): RateTable(levels, ages), (1, 0): 0.7, (1, 2): 0.02}
    )
    exact, law = np.eye(3)[0], solve(model, 0, span=(20, 80), tol=tol)
    for level in levels:
        exact = exact @ linalg.expm(
            np.array([[-level, level, 0], [0.7, -0.72, 0.02], [0, 0, 0]]) * 60 / rows
        )
    masses = [law.probability(80, state) for state in THREE]
    assert np.abs(masses - exact).sum() <= law.error(80).total + rows * 1e-16 <= 1.01 * tol
    assert law.probability(20, 1) == 0
    assert law.flow(80, 1, 2) == pytest.approx(0.02 * exact[1], abs=tol)
    # Those in state 1 for over a year were there a year ago, and have stayed.
    assert law.probability(80, 1, duration=(1, 99)) == pytest.approx(
        law.probability(79, 1) * np.exp(-0.72), abs=2 * tol
    )


class Retirement(Solution):
    """A solver by hand, whose law has two atoms in duration.

    From the time 40, at the duration 1/2, state 0 dies (2) at the rate 1/5. On one date, a share of
    it retires (1), and then dies at the rate 2u.
    """

    def __init__(self, date=1.0, share=0.6):
        intensity = Intensity.from_rates(THREE, {(0, 2): 0.2, (1, 2): lambda t, u: 2 * u})
        problem = Problem.read(intensity, 0, Span.read((40, 43), 0.5), None)
        super().__init__(Discretization(problem, THREE.basis))
        self.date = date
        self.share = share

    def active(self, s):
        return np.exp(-0.2 * s) * (1 - self.share * (s >= self.date))

    def retired(self, s):
        return self.share * np.exp(-0.2 * self.date - (s - self.date) ** 2) * (s >= self.date)

    def deaths(self, s):
        return 0.2 * self.active(s) + 2 * (s - self.date) * self.retired(s)

    @property
    def atoms(self):
        return [*super().atoms, DurationAtom(1, self.date)]

    def masses(self, readout=None):
        return RetirementMasses(self, read_out(readout, np.eye(3)))

    @property
    def time_edges(self):
        return np.array([0, self.date, 3])

    def residuals(self):
        return Residuals({}, {})

    def restarted(self, problem):
        raise NotImplementedError


class RetirementMasses(Field):
    def __init__(self, solution, readings):
        self.solution = solution
        self.readings = readings
        self.rows = len(readings)

    def atom(self, atom, elapsed):
        assert (elapsed >= atom.entry).all()
        mass = self.solution.retired if atom.index else self.solution.active
        return np.outer(self.readings[:, atom.index], mass(elapsed))

    def density(self, entries, durations):
        return np.outer(self.readings[:, 2], self.solution.deaths(entries))


class TestTwoAtomsInDuration:
    exact = Retirement()
    law = Law(exact)

    @pytest.mark.parametrize("s", [0.0, 0.5, 1.0, 1.3, 3.0])
    def test_queries_sum_over_the_atoms(self, s):
        active = self.exact.active(s)
        retired = self.exact.retired(s)
        expected = [active, retired, 1 - active - retired]
        assert self.law.marginal(40 + s).weights == pytest.approx(expected, abs=1e-12)
        assert [self.law.probability(40 + s, i) for i in THREE] == pytest.approx(
            expected, abs=1e-12
        )
        assert self.law.atom(40 + s).weights == pytest.approx([active, 0, 0], abs=1e-14)
        assert self.law.flow(40 + s, {0, 1}, 2) == pytest.approx(self.exact.deaths(s), abs=1e-12)
        mean = active * (s + 0.5) + retired * (s - 1)
        assert self.law.expect(40 + s, lambda x, u: u * (x < 2)) == pytest.approx(mean, abs=1e-12)

    def test_a_window_picks_out_one_atom(self):
        masses = self.law.probability([40.3, 41.3, 42], duration=(0.3, 0.3))
        assert masses == pytest.approx([0, self.exact.retired(1.3), 0], abs=1e-14)

    def test_totals_do_not_serve_for_rates_that_read_the_duration(self, monkeypatch):
        def totals(field, s):
            alive = np.array([self.exact.active(s), self.exact.retired(s)])
            return field.readings @ np.vstack([alive, 1 - alive.sum(axis=0)])

        monkeypatch.setattr(RetirementMasses, "totals", totals)
        assert self.law.flow(42, {0, 1}, 2) == pytest.approx(self.exact.deaths(2), abs=1e-12)

    def test_a_later_atom_keeps_its_time_of_entry(self):
        exact = Retirement(date=0.1)
        times = np.linspace(40.2, 43, 200)
        durations = exact.atoms[1].durations(exact.span, times - 40)
        assert (times - durations == 40.1).all()

    def test_values_accumulate_along_each_atom(self):
        def value(payment):
            return present_value(Contract([payment]), self.law, force_of_interest=0).value

        retiring = self.exact.retired(1.0)
        pension = retiring * math.sqrt(math.pi) / 2 * (math.erf(2) - math.erf(0.25))
        assert value(Annuity(1, 1, waiting=0.25)) == pytest.approx(pension, abs=1e-12)
        assert value(Milestone(1, 1, duration=0.7)) == pytest.approx(self.exact.retired(1.7))
        dead = 1 - self.exact.active(3.0) - self.exact.retired(3.0)
        assert value(LumpSum({0, 1}, 2, 1)) == pytest.approx(dead, abs=1e-12)
        assert value(Annuity({0, 1, 2}, 1)) == pytest.approx(3, abs=1e-12)

    def test_a_residual_accrues_on_each_atom(self):
        def residual(t, u, readings):
            # One unit for each unit of mass, and arrivals from the two atoms that partly cancel.
            (masses,) = readings
            arriving = np.outer([0, 0, 1], masses[0] - masses[1])
            return LocalResidual(masses.sum(axis=0), arriving, companion=masses[1])

        def integral(function):
            return integrate.quad(function, 0, 3, points=[1], limit=200)[0]

        exact = self.exact
        norm, companion = accrue(exact, [exact.masses()], residual, exact.basis)
        arrivals = integral(lambda s: abs(exact.active(s) - exact.retired(s)))
        assert 1 <= norm.total / (3 + arrivals) <= 1.03
        assert 1 <= companion.total / integral(exact.retired) <= 1.03
        assert companion.by(1.0) == 0

    @pytest.mark.parametrize("date", [1.0, 1.5, 2.5])
    def test_the_distance_matches_atoms_by_their_durations(self, date):
        one = self.exact
        other = Retirement(date, share=0.4)
        sign = -1 if date == one.date else 1
        active = abs(one.active(2) - other.active(2))
        retired = abs(one.retired(2) + sign * other.retired(2))
        dead, _ = integrate.quad(
            lambda s: abs(one.deaths(s) - other.deaths(s)), 0, 2, points=[1, 1.5], limit=200
        )
        distance = total_variation(self.law, Law(other), 42)
        assert distance == pytest.approx(active + retired + dead, abs=1e-7)


def test_a_solver_cannot_name_an_error_that_would_go_uncounted():
    with pytest.raises(ValueError, match="no source of error"):
        Residuals({"mesh": Accrual.at(0.0, 1.0)}, {})
