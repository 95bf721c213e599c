"""Plots, data frames, reprs and pickles."""

import math
import pickle
import sys

import numpy as np
import pandas as pd
import pytest
import sympy
from matplotlib import pyplot
from matplotlib.figure import Figure
from scipy import stats

import approximations as sm
import valuation as va
from kernels import DensityKernel, Hazard, Intensity, Jump, RateTable
from statespaces import Between, Interval
from tests.models import DISABILITY, PAIRS, SMOOTH, continuous, death, regimes

MORTAL = death(0.5)
LAW = sm.solve(MORTAL, "alive", span=(0, 2))
COVER = va.Contract([va.Annuity("alive", 1), va.Endowment(1, "alive", 2)])
TERMS = {"span": (0, 2), "force_of_interest": 0}
RESERVE = va.reserves(COVER, MORTAL, **TERMS)


@pytest.fixture
def ax():
    return Figure().add_subplot()


@pytest.fixture(scope="module")
def study():
    return sm.convergence_study(SMOOTH, 0, span=(0, 0.5), gammas=[4, 8, 16], grids=2, rng=1)


def curves(ax):
    return {line.get_label(): line.get_data() for line in ax.lines}


def test_probabilities_and_the_joint_law(ax):
    assert sm.plot_probabilities(LAW, ax=ax) is ax
    t, alive = curves(ax)["alive"]
    assert alive == pytest.approx(np.exp(-t / 2))
    joint = curves(sm.plot_joint_law(LAW, 2, ax=Figure().add_subplot()))
    u, dead = joint["dead"]
    assert dead == pytest.approx(np.exp((u - 2) / 2) / 2)
    assert "alive, with an atom of 0.368" in joint


def test_a_space_with_no_list_of_states_needs_sets(ax):
    law = sm.solve(continuous(2), 0.3, span=(0, 1), tol=0.1)
    with pytest.raises(ValueError, match="name those to show"):
        sm.plot_probabilities(law, ax=ax)
    assert list(curves(sm.plot_probabilities(law, {"low": Between(0, 0.5)}, ax=ax))) == ["low"]


def test_errors_convergence_and_couplings(ax, study):
    law = sm.uniformize(SMOOTH, 0, span=(0, 1), gamma=5)
    assert curves(sm.plot_errors(law, ax=ax))["total"][1][-1] == pytest.approx(law.error(1).total)
    lines = curves(sm.plot_convergence(study, ax=Figure().add_subplot()))
    assert (lines["to the truth"][1] < lines["residual bound"][1]).all()
    for model, start in ((SMOOTH, 1), (continuous(2), 0.3), (regimes(1), (1, "calm"))):
        pair = sm.couple(model, start, span=(0, 5), gamma=5, rng=1)
        lines = curves(sm.plot_coupling(pair, ax=Figure().add_subplot()))
        assert list(lines["approximate"][0][:-1]) == pair.approximate.times.tolist()


def test_cash_flows_and_reserves(ax):
    density, stems = va.plot_cashflow(COVER, LAW, ax=ax).lines
    assert density.get_ydata() == pytest.approx(np.exp(-density.get_xdata() / 2))
    assert stems.get_xydata() == pytest.approx(np.array([[1, 2 * math.exp(-0.5)]]))
    t, values = curves(va.plot_reserves(RESERVE, ax=Figure().add_subplot()))["alive"]
    assert np.diff(values[t == 1]) == pytest.approx([-2])


def test_a_plot_makes_its_own_axes():
    figure = sm.plot_errors(LAW).figure
    assert figure.number in pyplot.get_fignums()
    pyplot.close(figure)


def test_frames(study):
    assert LAW.to_frame([0, 2]).loc[2, "alive"] == pytest.approx(1 / math.e)
    assert LAW.error(2).to_frame().error.sum() == pytest.approx(LAW.error(2).total)
    assert LAW.marginal(2).to_frame().mass["dead"] == pytest.approx(1 - 1 / math.e)
    assert RESERVE.to_frame([0, 1]).loc[1, "alive"] == RESERVE(1, "alive")
    flows = va.cashflow_by_period(COVER, LAW, [0, 1, 2])
    assert flows.to_frame().groupby("start")[["continuous", "dated"]].sum().sum(
        axis=1
    ).tolist() == pytest.approx(flows.total)
    moments = va.moments(COVER, MORTAL, "alive", **TERMS)
    table = pd.concat({"mean": moments.mean.to_frame(), "variance": moments.variance.to_frame()})
    assert table.value["mean"].item() == moments.to_frame().value[1]
    paths = sm.simulate(MORTAL, "alive", span=(0, 2), paths=5, rng=1)
    assert paths.to_frame().loc[[3]].set_index("time").equals(paths[3].to_frame())
    assert study.to_frame().to_truth[8] == study.to_truth[1]
    report = sm.verify_bounds(MORTAL, "alive", span=(0, 1), gamma=5, rng=1)
    assert report.to_frame().bound["atoms"] == report["atoms"].bound


def test_the_points_of_a_product_are_single_columns():
    frame = sm.solve(regimes(1), (1, "calm"), span=(0, 0.1), tol=1e-3).to_frame([0])
    assert list(frame.columns) == [*PAIRS.basis.nodes, "error bound"]


@pytest.mark.parametrize(
    ("package", "call"),
    [
        ("matplotlib", lambda: sm.plot_errors(LAW)),
        ("pandas", lambda: LAW.to_frame([0])),
        ("tqdm", lambda: sm.sweep(abs, [1], progress=True)),
    ],
)
def test_a_missing_extra_says_what_to_install(package, call, monkeypatch):
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(ImportError, match=f"`pip install {package}`"):
        call()


@pytest.mark.parametrize(
    ("thing", "shown"),
    [
        (MORTAL, "<Intensity on FiniteSpace(['alive', 'dead']), with constant rates>"),
        (LAW, "<Law on FiniteSpace(['alive', 'dead']) over (0, 2), solved to 1e-08>"),
        (RESERVE, "<Reserve on FiniteSpace(['alive', 'dead']) over (0, 2), +/- 1e-08>"),
        (
            sm.Estimate(0.25, sm.Error({"time": 1e-3}, "proved")),
            "<Estimate 0.25 +/- 0.001, proved>",
        ),
        (RateTable([[1, 2]], [0, 1], [0, 3]), "<RateTable of 1 ages by 2 durations>"),
        (Hazard(stats.gamma(2)), "<Hazard of gamma>"),
        (COVER, "Contract([Annuity('alive', 1), Endowment(1.0, 'alive', 2)])"),
        (
            va.Endowment(range(300), "alive", math.hypot, waiting=1),
            "Endowment(<300 dates, 0 to 299>, 'alive', hypot, waiting=1)",
        ),
    ],
)
def test_reprs(thing, shown):
    assert repr(thing) == shown


U = sympy.Symbol("u")


@pytest.mark.parametrize("method", [sm.solve, lambda *a, **k: sm.uniformize(*a, gamma=5, **k)])
@pytest.mark.parametrize(
    ("model", "start"),
    [
        (DISABILITY, "disabled"),
        (death(sympy.exp(-U)), "alive"),
        (death(Hazard(stats.gamma(2))), "alive"),
        (death(RateTable(np.arange(1, 61) / 60, 40 + np.arange(60) / 50, extend=True)), "alive"),
        (Intensity.from_matrix(MORTAL.space, [[-1, 1], [0, 0]]), {"alive": 1.0}),
    ],
)
def test_a_law_pickles_before_and_after_use(method, model, start):
    law = method(model, start, span=(40, 41))
    copies = [pickle.loads(pickle.dumps(law))]
    expected = law.probability(41, "dead", duration=(0, 0.5)), law.error(41)
    copies.append(pickle.loads(pickle.dumps(law)))
    for copy in copies:
        assert (copy.probability(41, "dead", duration=(0, 0.5)), copy.error(41)) == expected


def rate(t, u, x):
    return x + np.exp(-u)


def density(x, y):
    return 2 * y


def test_results_on_cells_pickle():
    space = Interval(0, 1, cells=2, degree=5)
    model = Intensity(space, [Jump(rate, DensityKernel(space, density))])
    contract = va.Contract([va.Annuity(..., rate)])
    law = sm.solve(model, 0.3, span=(0, 1), tol=1e-3)
    reserve = va.reserves(2 * contract, model, span=(0, 1), tol=1e-3, annual_effective_rate=np.tanh)
    other, copy = pickle.loads(pickle.dumps((law, reserve)))
    assert (other.probability(1, Between(0, 0.4)), copy(0.5, 0.7)) == (
        law.probability(1, Between(0, 0.4)),
        reserve(0.5, 0.7),
    )
