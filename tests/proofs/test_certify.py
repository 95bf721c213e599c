"""Certified laws: their bounds hold, are tight, fail when they should, and are refused clearly."""

import pickle
from fractions import Fraction

import numpy as np
import pytest
import sympy
from scipy import integrate, linalg, special, stats

from approximations import (
    PoissonGrid,
    ProofError,
    certify,
    solve,
    total_variation,
    uniformize,
    verify_bounds,
)
from approximations.laws.law import solution_of
from approximations.plane.span import Span
from approximations.problem import Problem
from approximations.proofs.certificate import Certificate
from approximations.proofs.fitting import fitted
from approximations.proofs.model import Model
from approximations.proofs.plane import Plane
from approximations.proofs.snapshot import Snapshot
from kernels import (
    DensityKernel,
    Hazard,
    Intensity,
    Jump,
    MapKernel,
    MatrixKernel,
    RateTable,
    on_factor,
    tensor,
)
from statespaces import Between, FiniteSpace, Interval, Measure, Points, ProductSpace, SumSpace
from tests.models import (
    DISABILITY,
    LIFE,
    REGIME_LAW,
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
from valuation import first_passage

T = sympy.Symbol("t")
UNIT = Interval(0.0, 1.0, cells=6)


def assert_proves(law, t, subset, exact, most, **window):
    error = law.error(t)
    assert (error.kind, error.assumes) == ("proved", ())
    assert abs(law.probability(t, subset, **window) - exact) <= error.total <= most


SURVIVAL = {
    "constant": (0.4, lambda t: 0.4 * t),
    "smooth": (lambda t, u: 0.1 + 1.2 * np.exp(-u), lambda t: 0.1 * t - 1.2 * np.expm1(-t)),
    "if": (lambda t, u: 0.1 if t < 1 else 0.7, lambda t: 0.1 * t + 0.6 * max(t - 1, 0)),
    "sympy": (sympy.sqrt(T) / 2, lambda t: t**1.5 / 3),
    "table": (
        RateTable([0.1, 0.2, 0.3], ages=[0, 1, 2]),
        lambda t: np.interp(t, range(4), [0, 0.1, 0.3, 0.6]),
    ),
    "pole": (lambda t, u: 0.3 / np.sqrt(u), lambda t: 0.6 * np.sqrt(t)),
}


@pytest.mark.parametrize(("rate", "hazard"), SURVIVAL.values(), ids=SURVIVAL)
def test_survival_is_within_its_proved_bound_at_any_time(rate, hazard):
    law = certify(solve(death(rate), "alive", span=(0, 3), tol=1e-7))
    for t in (0, 1e-9, 1, 1.7, 3):
        assert_proves(law, t, "alive", np.exp(-hazard(t)), 2e-7)


@pytest.mark.parametrize(
    "sojourn",
    [
        stats.expon(scale=2),
        stats.weibull_min(0.7),
        stats.gamma(0.8),
        stats.gamma(2, loc=0.5),
        stats.lognorm(0.6),
        stats.fisk(2.5),
        stats.gompertz(0.2),
    ],
    ids=lambda sojourn: sojourn.dist.name,
)
def test_the_usual_families_are_certified(sojourn):
    law = certify(solve(death(Hazard(sojourn)), "alive", span=(0, 2), tol=1e-5))
    assert_proves(law, 2, "alive", sojourn.sf(2), 2e-5)


def test_the_disability_model_is_proved_within_twice_its_computed_bound():
    law = solve(DISABILITY, "disabled", span=(40, 65))
    assert_proves(certify(law), 65, "disabled", 0.35423902407, 2 * law.error(65).total)
    assert law.error(65).kind == "computed"


def test_jumps_that_keep_the_duration_are_certified():
    law = certify(solve(regimes(0.3), (0, "calm"), span=(0, 3)))
    plain = solve(regimes(0.3), (0, "calm"), span=(0, 3), tol=1e-11)
    for state in REGIME_LAW:
        assert_proves(law, 3, state, plain.probability(3, state), 2e-8)


def test_every_query_agrees_with_a_poisson_clock():
    """The duration is exponential, cut off at the time since the start, which began at 0.5."""
    clock = Intensity(LIFE, [Jump(2.0, "alive")])
    law = certify(solve(clock, "alive", span=(40, 42), duration=0.5))
    bound = law.error(41.3).total
    never = np.exp(-2.6)
    assert_proves(law, 41.3, ..., np.exp(-0.4) - np.exp(-1.4), 2e-8, duration=(0.2, 0.7))
    assert_proves(law, 41.3, ..., never, 2e-8, duration=(1.8, 1.8))
    mean = 2 / 3 * -np.expm1(-3.9) + never * np.exp(-1.8)
    assert law.expect(41.3, lambda x, u: np.exp(-u)) == pytest.approx(mean, abs=bound)
    briefly = law.expect(41.3, lambda x, u: 0.2 < u < 0.21)
    assert briefly == pytest.approx(np.exp(-0.4) - np.exp(-0.42), abs=bound)
    assert law.atom(41.3).mass() == pytest.approx(never, abs=bound)
    assert (law.marginal(41.3).mass(), law.marginal(41.3).error) == (
        pytest.approx(1, abs=bound),
        bound,
    )
    assert law.probability([[42, 40]], "alive") == pytest.approx(np.ones((1, 2)), abs=2e-8)
    assert pickle.loads(pickle.dumps(law)).error(41.3) == law.error(41.3)
    assert certify(law) is law


@pytest.mark.parametrize(
    "function",
    [
        lambda x, u: np.where(np.sqrt(u - 0.7) < 10, 1.0, 0.0),
        lambda x, u: 1.0 if np.tanh(np.log(u - 0.7)) < 2 else 0.0,
        lambda x, u: np.where((g := np.tanh(20 + np.sqrt(u - 0.7))) > 0, g, 0.0),
        lambda x, u: 1.0 * ((m := np.maximum(u - 0.7, 0)) * np.log(m) < 10),
        lambda x, u: 1.0 * (np.tanh((m := np.maximum(u - 0.7, 0)) / m) < 2),
        lambda x, u: 1.0 * (special.gammainc(2, u - 0.7) < 10),
        lambda x, u: 1.0 - np.isnan(np.power(u - 0.7, 0.3)),
    ],
)
def test_a_condition_is_false_beyond_the_domain_of_its_argument(function):
    law = certify(solve(Intensity(LIFE, [Jump(1.0, "alive")]), "alive", span=(0, 2)))
    with pytest.warns(UserWarning, match="may err by"):  # NaN has no enclosure
        assert law.expect(2, function) == pytest.approx(np.exp(-0.7), abs=1e-7)


def test_a_transition_matrix_carries_proved_bounds():
    generator = smooth_matrix(0, 0)
    law = certify(solve(Intensity.from_matrix(THREE, generator), 0, span=(0, 2)))
    row = law.transition(2).at(1)
    assert np.abs(row.weights - linalg.expm(2 * generator)[1]).sum() <= row.error < 2e-8


def test_a_generator_that_is_a_function_is_certified():
    law = certify(solve(Intensity.from_matrix(THREE, smooth_matrix), 0, span=(0, 3)))
    assert_proves(law, 3, 1, solve(SMOOTH, 0, span=(0, 3), tol=1e-11).probability(3, 1), 2e-8)


@pytest.mark.parametrize(("span", "duration"), [((40, 42), 0), ((40.3, 42.3), 0.3)])
def test_a_start_on_a_break_in_the_time_of_entry_is_certified(span, duration):
    by_cohort = death(lambda t, u: [0.2, 0.5, 0.9][int(np.floor(t - u)) - 40])
    law = certify(solve(by_cohort, "alive", span=span, duration=duration))
    assert_proves(law, span[1], "alive", np.exp(-0.4), 2e-8)


def test_a_stopped_process_is_certified():
    passage = first_passage(
        Intensity.from_rates(LIFE, {("alive", "dead"): 1, ("dead", "alive"): 5}),
        "alive",
        "dead",
        span=(0, 1),
    )
    assert_proves(certify(passage.law), 1, "dead", -np.expm1(-1), 2e-8)


def test_a_span_of_no_length_is_certified():
    assert_proves(certify(solve(SMOOTH, 0, span=(2, 2))), 2, 0, 1, 1e-11)


def test_a_walk_on_the_integers_counts_what_leaves_its_atoms():
    walk = Intensity(Integers(), [Jump(1.0, Walk(Integers()))])
    law = certify(solve(walk, 0, span=(0, 1), tol=1e-4))
    assert_proves(law, 1, 1, stats.skellam(0.7, 0.3).pmf(1), 1e-4)
    assert law.error(1).parts["truncation"] >= 1 - law.probability(1) > 0


@pytest.mark.parametrize("grid", [None, PoissonGrid(3)], ids=["unconditional", "Poisson"])
def test_a_scheme_is_proved_within_a_few_percent_of_its_distance(grid):
    law = certify(uniformize(SMOOTH, 0, span=(0, 3), gamma=30, grid=grid))
    truth = solve(SMOOTH, 0, span=(0, 3), tol=1e-10)
    for t in (0.4, 3):
        distance = total_variation(law, truth, t)
        assert distance <= law.error(t).total <= 1.05 * distance


def test_the_distance_of_two_certified_laws_is_within_their_bounds():
    one, other = (certify(solve(death(rate), "alive", span=(0, 1))) for rate in (1, 3))
    crossing = np.log(3) / 2  # of the two densities of the time of death
    exact = 2 * (np.exp(-crossing) - np.exp(-3 * crossing))
    assert abs(total_variation(one, other, 1) - exact) <= one.error(1).total + other.error(1).total


def test_verify_bounds_shows_proved_distances_where_it_can():
    report = verify_bounds(SMOOTH, 0, span=(0, 1), gamma=20, rng=1)
    for name in ("certified, unconditional", "certified, conditional"):
        assert (report[name].kind, report[name].holds) == ("proved", True)
        assert report[name].ratio > 0.95
    sampled = verify_bounds(
        death(lambda t, u: float(str(1 + u))), "alive", span=(0, 1), gamma=9, rng=1
    )
    assert [row for row in sampled if row.name.startswith("certified")] == []


# On cells: one jump from 0.3 to the density 2y, or a start with a density.


def one_jump(space, start, *jumps):
    return certify(solve(Intensity(space, list(jumps)), start, span=(0, 1), tol=1e-3))


def test_a_rate_that_reads_the_point_is_certified():
    space = SumSpace(UNIT, FiniteSpace(["dead"]))
    start = Measure.from_density(UNIT, lambda x: 2 * x).within(space)
    law = one_jump(space, start, Jump(lambda t, u, x: 2 * t * x, "dead", on=Between(0.3, 1)))
    alive = 2 * (1.3 * np.exp(-0.3) - 1.8 * np.exp(-0.8))
    assert_proves(law, 1, Between(0.3, 0.8), alive, 1e-3)
    mean = integrate.quad(lambda x: 2 * x**2 * np.exp(-x * (x > 0.3)), 0, 1, points=[0.3])[0]
    assert law.expect(1, lambda x, u: 0 if x == "dead" else x) == pytest.approx(
        mean, abs=law.error(1).total
    )


@pytest.mark.parametrize("degree", [0, 1, 3])
def test_the_cost_of_cells_is_proved_and_falls_with_their_order(degree):
    def bound(cells):
        space = Interval(0.0, 1.0, cells=cells, degree=degree)
        jump = Jump(1.0, DensityKernel(space, lambda x, y: np.exp(y) / np.expm1(1)))
        law = certify(uniformize(Intensity(space, [jump]), 0.3, span=(0, 1), gamma=1))
        exact = -np.expm1(-1) * np.expm1(0.1) / np.expm1(1)
        assert_proves(law, 1, Between(0, 0.1), exact, 1)
        return law.error(1).parts["space"]

    assert np.log2(bound(3) / bound(6)) == pytest.approx(degree + 1, abs=0.2)


def test_mass_beyond_a_truncation_is_counted():
    line = Interval(0, np.inf, cells=8, truncate=(0, 8))
    law = one_jump(line, 1.0, Jump(1.0, DensityKernel(line, lambda x, y: np.exp(-y))))
    assert_proves(law, 1, Between(5, np.inf), -np.expm1(-1) * np.exp(-5), 0.01)


def test_a_density_with_a_moving_edge_is_proved_at_the_order_of_its_cells():
    def bound(cells):
        line = Interval(0, np.inf, cells=cells, degree=1, truncate=(0, 12))
        claims = DensityKernel(line, lambda x, y: np.where(y >= x, 2 * np.exp(2 * (x - y)), 0))
        law = certify(uniformize(Intensity(line, [Jump(1.0, claims)]), 0.0, span=(0, 1), gamma=1))
        counts = np.arange(1, 30)
        weights = stats.poisson.pmf(counts, 1)
        y = np.linspace(0, 12, 2401)[1::2]
        marginal = law.marginal(1)
        densities = marginal.basis.densities(Points.of(y)).T @ marginal.weights
        distance = (
            0.01
            * np.abs(densities - weights @ stats.gamma.pdf(y, counts[:, None], scale=0.5)).sum()
        )
        assert distance <= law.error(1).total <= 25 * distance  # each mode of a cell counts alone
        return law.error(1).total

    assert np.log2(bound(24) / bound(48)) == pytest.approx(2, abs=0.3)


@pytest.mark.parametrize(
    ("line", "step", "tails"),
    [
        (
            Interval(-np.inf, np.inf, cells=12, scale=3),
            stats.norm,
            lambda n: stats.norm.sf(1.1 / n**0.5),
        ),
        (Interval(0, np.inf, cells=12, scale=3), stats.expon, lambda n: stats.gamma.sf(1.1, n)),
    ],
    ids=["line", "half-line"],
)
def test_a_walk_on_an_unbounded_interval_is_certified(line, step, tails):
    walk = Intensity(line, [Jump(1.0, DensityKernel.from_distributions(line, step))])
    law = uniformize(walk, 0.0, span=(0, 1), gamma=1)
    counts = np.arange(1, 30)
    exact = stats.poisson.pmf(counts, 1) @ tails(counts)
    assert_proves(certify(law), 1, Between(1.1, np.inf), exact, 30 * law.error(1).total)


def test_a_density_with_a_pole_inside_a_cell_is_certified():
    def density(x, y):
        return abs(y - 0.4) ** -0.5 / (2 * np.sqrt(0.4) + 2 * np.sqrt(0.6))

    intensity = Intensity(UNIT, [Jump(0.1, DensityKernel(UNIT, density))])
    law = certify(uniformize(intensity, 0.9, span=(0, 1), gamma=1))
    share = np.sqrt(0.01) / (np.sqrt(0.4) + np.sqrt(0.6))
    assert_proves(law, 1, Between(0.4, 0.41), -np.expm1(-0.1) * share, 0.3)


def test_a_first_passage_on_cells_is_certified():
    redrawn = Intensity(UNIT, [Jump(1.0, DensityKernel(UNIT, lambda x, y: 2 * y))])
    law = certify(first_passage(redrawn, 0.1, Between(0.7, 1), span=(0, 1)).law)
    assert_proves(law, 1, Between(0.7, 1), -np.expm1(-0.51), 2e-8)


def test_a_set_that_boxes_cannot_follow_keeps_the_plain_answer_and_warns():
    law = one_jump(UNIT, 0.9, Jump(1.0, DensityKernel(UNIT, lambda x, y: 2 * y)))
    with pytest.warns(UserWarning, match="integrating") as warnings:
        value = law.expect(1, lambda x, u: x > u)
    assert "the proved bound does not include" in str(warnings[-1].message)
    exact, _ = integrate.quad(lambda u: np.exp(-u) * (1 - u * u), 0, 1)
    assert value == pytest.approx(exact, abs=1e-3)


def test_products_and_mixtures_are_certified():
    space = ProductSpace(REGIMES, UNIT)
    rising = DensityKernel(UNIT, lambda x, y: 2 * y)
    swap = MatrixKernel(REGIMES, [[0, 1], [1, 0]])
    given = DensityKernel(space, lambda x, y: 2 * y if x[0] == "calm" else 2 - 2 * y, UNIT)
    jumps = 0.25 * tensor(swap, rising) + 0.75 * on_factor(space, 1, given)
    law = one_jump(space, ("calm", 0.9), Jump(1.0, jumps, on=lambda x: x[0] == "calm"))
    assert_proves(law, 1, ("crisis", Between(0, 0.5)), -np.expm1(-0.25) / 4, 1e-3)


def test_a_smooth_model_on_an_interval_is_near_its_computed_bound():
    law = solve(continuous(8), 0.5, span=(0, 1), tol=1e-4)
    assert certify(law).error(1).total < 10 * law.error(1).total


# The proof can fail.


def bound_against(rate, solved_with, change=lambda masses, flows: None):
    """Certify the polynomials that were found for one rate, as the law under another."""
    solution = solution_of(solve(death(solved_with), "alive", span=(0, 3), tol=1e-9))
    problem = Problem.read(death(rate), "alive", Span.read((0, 3), 0), None)
    plane = Plane.of(solution.mesh)
    masses, flows = fitted(solution, plane)
    change(masses, flows)
    with np.errstate(all="ignore"):
        model = Model.of(problem, solution.basis, 1e-10)
        certificate = Certificate.of(model, plane, masses, flows, 1e-10)
        return sum(certificate.bound(Fraction(3)).values()), Snapshot.of(certificate, 3.0)


def stepped(factor=1.0, place=1.0, spike=0.0):
    def rate(t, u):
        bump = spike / (1e-6 * np.sqrt(np.pi)) * np.exp(-(((t - 2.2) / 1e-6) ** 2))
        return factor * np.where(t < place, 0.1, 0.5) + bump

    return rate


@pytest.mark.parametrize(
    ("altered", "hazard"),
    [
        (stepped(factor=1 + 1e-6), 1.1 * (1 + 1e-6)),
        (stepped(place=1 + 1e-7), 1.1 - 0.4e-7),
        (stepped(spike=0.2), 1.3),
    ],
    ids=["scaled", "moved", "spiked"],
)
def test_a_solution_certified_against_other_rates_has_a_bound_that_covers_them(altered, hazard):
    bound, _ = bound_against(altered, stepped())
    at_least = 2 * abs(np.exp(-hazard) - np.exp(-1.1))
    assert at_least <= bound <= 8 * at_least
    assert bound_against(stepped(), stepped())[0] < 1e-9


@pytest.mark.parametrize("seed", range(6))
def test_altered_coefficients_have_a_bound_that_covers_them(seed):
    rng = np.random.default_rng(seed)

    def change(masses, flows):
        """Add mass to the last patch, or alter any term, and perhaps the flows too."""
        masses[-1, 1, 0, 0] += 1e-6 * (seed == 0)
        masses += (
            1e-7 * rng.normal(size=masses.shape) * (rng.random(masses.shape) < 0.1) * (seed > 0)
        )
        flows *= 1 + 1e-6 * (seed % 2)

    bound, altered = bound_against(stepped(), stepped(), change)
    small, original = bound_against(stepped(), stepped())
    atoms, densities = altered.distances(original, np.ones(2), 1e-12)
    assert 1e-7 < atoms.mid + densities.mid <= bound + small < 1e-2


def test_a_feature_that_the_solver_missed_is_named_with_its_place(monkeypatch):
    law = solve(death(stepped()), "alive", span=(0, 3))
    problem = Problem.read(death(stepped(spike=0.2)), "alive", Span.read((0, 3), 0), None)
    monkeypatch.setattr(solution_of(law), "problem", problem)
    with pytest.warns(UserWarning, match=r"'alive' -> 'dead' adds 0\.2.*near t=2\.(2000|1999)"):
        proved = certify(law)
    assert_proves(proved, 3, "alive", np.exp(-1.3), 0.4)
    assert proved.error(0.9).total < 1e-8


def test_an_answer_that_needs_more_than_its_room_warns():
    law = certify(solve(Intensity(LIFE, [Jump(2.0, "alive")]), "alive", span=(0, 1)))
    with pytest.warns(UserWarning, match="integrating the function may err by"):
        law.expect(1, lambda x, u: (u + 1e9) - 1e9)


# Refusals.


def through_cells(width):
    def chances(x, y):
        dying = 0.5 + 0.4 * np.exp(-(((x - 0.3123) / width) ** 2))
        return dying if y == "dead" else 1 - dying

    return DensityKernel(LIFE, lambda x, y: 1.0, UNIT) @ DensityKernel(UNIT, chances, LIFE)


@pytest.mark.parametrize("width", [1e-2, 1e-4])
def test_the_computed_bound_counts_the_cells_that_a_composition_passes(width):
    jump = Jump(1.0, through_cells(width), on="alive")
    law = uniformize(Intensity(LIFE, [jump]), "alive", span=(0, 1), gamma=1)
    exact = -np.expm1(-0.5 - 0.4 * width * np.sqrt(np.pi))
    assert 2 * abs(law.probability(1, "dead") - exact) <= law.error(1).total < 1e-3


REFUSED = {
    r"'alive' -> 'dead', which is a black box, as it turns an argument into text.*write it with": (
        death(lambda t, u: float(str(1 + u))),
        "alive",
    ),
    "formula is not known.*weibull_min": (death(Hazard(stats.pareto(2))), "alive"),
    r"cannot be enclosed near t=0\.(5|4999)": (death(lambda t, u: abs(t - 0.5) ** -0.1), "alive"),
    "known only by their values": (Intensity(Circle(5), [Jump(1.0, 2.0)]), 1.0),
    "leaves cells, and has no density": (
        Intensity(UNIT, [Jump(1.0, MapKernel(UNIT, lambda x: 1 - x))]),
        0.5,
    ),
    r"target f\(t, u\)": (
        Intensity(LIFE, [Jump(1.0, lambda t, u: MatrixKernel(LIFE, [[t / 2, 1 - t / 2], [0, 1]]))]),
        "alive",
    ),
    "composition that passes cells": (Intensity(LIFE, [Jump(1.0, through_cells(0.1))]), "alive"),
    "the start, which was computed": (SMOOTH, Measure(THREE, THREE.basis, [1, 0, 0], 1e-9)),
}


@pytest.mark.parametrize(("message", "problem"), REFUSED.items(), ids=range(len(REFUSED)))
def test_what_cannot_be_proved_is_refused_with_its_cause(message, problem):
    law = solve(*problem, span=(0, 1), tol=1e-2)
    with pytest.raises(ProofError, match=message):
        certify(law)


def test_a_black_box_in_a_query_is_refused():
    law = certify(solve(SMOOTH, 0, span=(0, 1)))
    with pytest.raises(ProofError, match="the function, which is a black box"):
        law.expect(1, lambda x, u: float(str(u)))


def test_only_a_law_can_be_certified():
    with pytest.raises(TypeError, match="not a Law"):
        certify(SMOOTH)
