import math

import numpy as np
import pytest
from scipy import integrate

from approximations import simulate, solve
from kernels import DensityKernel, Intensity, Jump
from statespaces import Interval
from tests.functions.cases import hidden
from tests.models import LIFE, SMOOTH, THREE, death
from valuation import (
    Annuity,
    Contract,
    Control,
    Endowment,
    best_policy,
    optimal_control,
    present_value,
)

SICKNESS = Contract([Annuity(1, 1)])
TERMS = {"span": (0, 5), "force_of_interest": 0.03}
NO_JUMPS = Intensity(LIFE, [])


@pytest.fixture(scope="module")
def best():
    return optimal_control(SICKNESS, SMOOTH, Control((1, 0), lambda a: a**2), **TERMS)


def under(effort):
    costs = Contract([Annuity(1, lambda t, u: 1 + effort(t, u) ** 2)])
    return costs, SMOOTH + Intensity.from_rates(THREE, {(1, 0): effort})


def cost_of(costs, intensity):
    law = solve(intensity, 1, span=(0, 5), tol=1e-6)
    return present_value(costs, law, force_of_interest=0.03).value


def test_the_smooth_control_problem(best):
    assert best.value(0, [0, 1]) == pytest.approx([0.885427109, 1.585739640], abs=1e-8)
    assert best.effort(0, 1) == pytest.approx(0.350156266, abs=1e-8)
    assert best.effort([0, 5], [0, 1]) == pytest.approx([0, 0], abs=1e-9)
    assert best.value.error.total <= 1e-6


def test_the_policy_gives_its_value_and_no_neighbour_does_better(best):
    def effort(t, u):
        return best.effort(t, 1, duration=u)

    assert cost_of(under(effort)[0], best.intensity) == pytest.approx(best.value(0, 1), abs=1e-6)
    for change in (lambda t, u: 0.95 + 0 * t, lambda t, u: 1 + 0.1 * np.sin(t - u)):
        cost = cost_of(*under(lambda t, u, change=change: change(t, u) * effort(t, u)))
        assert cost > best.value(0, 1) + 1e-4


def test_the_best_intensity_can_be_simulated(best):
    mean = simulate(best.intensity, 1, span=(0, 5), paths=3000, gamma=3, rng=1).probability(5, 1)
    law = solve(best.intensity, 1, span=(0, 5), tol=1e-4)
    assert abs(mean.value - law.probability(5, 1)) <= mean.error.total


def test_a_terminal_cost_has_a_riccati_solution():
    """V' = V²/4 with V(2) = 3."""
    costs = Contract([Endowment(2, "alive", 3)])
    control = Control(("alive", "dead"), np.square)
    best = optimal_control(costs, NO_JUMPS, control, span=(0, 2), force_of_interest=0, tol=1e-8)
    t = np.linspace(0, 1.9, 7)
    exact = 1 / (1 / 3 + (2 - t) / 4)
    assert np.abs(best.value(t, "alive") - exact).max() <= best.value.error.total
    assert best.effort(t, "alive") == pytest.approx(exact / 2)


def test_bounded_efforts_and_several_controls():
    def drift(t, v):
        first = np.clip(v / 2, 0.1, 0.4)
        second = np.clip((v - 0.2) / (2 + 2 * t), 0, None)
        return (first + second) * v - 1 - first**2 - 0.2 * second - (1 + t) * second**2

    exact = integrate.solve_ivp(drift, (3, 0), [0], rtol=1e-11, atol=1e-12).y[0, -1]
    controls = [
        Control(("alive", "dead"), np.square, bounds=(0.1, 0.4)),
        Control(death(1), lambda t, u, a: 0.2 * a + (1 + t) * a**2),
    ]
    costs = Contract([Annuity("alive", 1)])
    best = optimal_control(costs, NO_JUMPS, controls, span=(0, 3), force_of_interest=0, tol=1e-4)
    assert abs(best.value(0, "alive") - exact) <= best.value.error.total
    assert best.effort([0, 3], "alive") == pytest.approx([0.4, 0.1])
    assert best.effort(0, "alive", control=1) == pytest.approx((exact - 0.2) / 2, abs=1e-4)


def test_control_on_an_interval():
    space = Interval(0, 1, cells=2, degree=6)
    renewal = Intensity(space, [Jump(1, DensityKernel(space, lambda x, y: 1))])
    costs = Contract([Endowment(1, ..., lambda t, u, x: x)])
    control = Control(renewal, np.square)
    best = optimal_control(
        costs, Intensity(space, []), control, span=(0, 1), force_of_interest=0, tol=1e-2
    )
    x = (np.arange(2000) + 0.5) / 2000
    exact = integrate.solve_ivp(
        lambda t, v: np.maximum(v - v.mean(), 0) ** 2 / 4, (1, 0), x, rtol=1e-8
    ).y[:, -1]
    assert np.abs(best.value(0, x) - exact).max() <= best.value.error.total < 0.01


@pytest.mark.parametrize(
    ("cost", "message"),
    [
        (np.sqrt, "not strictly convex"),
        (lambda a: 2 * a, "not strictly convex"),
        (lambda a: 0.1 * np.sqrt(1 + a * a), "always better"),
        (lambda a: -np.log(a), "is inf at a=0"),
        (lambda t, a: a, r"f\(a\) or f\(t, u, a\)"),
    ],
)
def test_bad_costs(cost, message):
    with pytest.raises((ValueError, TypeError), match=message):
        optimal_control(SICKNESS, SMOOTH, Control((1, 0), cost), **TERMS)


def test_a_cost_that_is_a_black_box_is_among_the_assumptions():
    control = Control(("alive", "dead"), lambda t, u, a: (1 + hidden(t)) * a**2)
    costs = Contract([Annuity("alive", 1)])
    best = optimal_control(costs, NO_JUMPS, control, span=(0, 1), force_of_interest=0, tol=1e-3)
    assert "The cost of the control is a black box" in " ".join(best.value.error.assumes)


def constant_effort(parameters):
    return Contract([Annuity("alive", 1 + parameters[0] ** 2)]), death(parameters[0])


def test_the_best_constant_effort():
    """Over a long span the cost is (1 + a²)/(a + r), which is least at a = √(1 + r²) − r."""
    found = best_policy(
        constant_effort, 0.3, "alive", span=(0, 20), bounds=[(0, 5)], force_of_interest=0.5
    )
    assert found.converged
    assert found.parameters == pytest.approx([math.sqrt(1.25) - 0.5], abs=1e-4)
    assert found.cost.value == pytest.approx(2 * (math.sqrt(1.25) - 0.5), abs=1e-7)


def test_a_family_does_no_better_than_feedback(best):
    found = best_policy(
        lambda p: under(lambda t, u: p[0] * (1 - t / 5)),
        [0.2],
        1,
        bounds=[(0, 2)],
        tol=1e-5,
        **TERMS,
    )
    assert best.value(0, 1) < found.cost.value < cost_of(*under(lambda t, u: 0.4 * (1 - t / 5)))


def test_a_search_that_does_not_converge_says_so():
    with pytest.warns(UserWarning, match="did not converge"):
        found = best_policy(
            constant_effort, 3, "alive", bounds=[(0, 5)], max_evaluations=4, **TERMS
        )
    assert not found.converged
    with pytest.raises(ValueError, match="not within the bounds"):
        best_policy(constant_effort, 7, "alive", bounds=[(0, 5)], **TERMS)


def test_a_tiny_guess_does_not_trap_the_search():
    def family(parameters):
        return Contract([Annuity("alive", (parameters[0] - 3) ** 2 + 1)]), NO_JUMPS

    found = best_policy(family, 1e-6, "alive", bounds=[(0, None)], **TERMS)
    assert found.parameters == pytest.approx([3], abs=1e-4)


def test_a_cost_with_a_kink():
    """The gain is so large that the effort stays on the kink."""
    control = Control(("alive", "dead"), lambda a: 0.01 * a * a + 5 * np.maximum(a - 0.2, 0))
    costs = Contract([Endowment(1, "alive", 1)])
    best = optimal_control(costs, NO_JUMPS, control, span=(0, 1), force_of_interest=0, tol=1e-9)
    exact = math.exp(-0.2) + 0.002 * (1 - math.exp(-0.2))
    assert abs(best.value(0, "alive") - exact) <= best.value.error.total < 1e-8
