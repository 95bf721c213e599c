"""The references agree with each other, to well within the error that is allowed them."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.linalg import expm

from tests.honesty.continuous import Mixture
from tests.honesty.distances import REFERENCE_ERROR, true_density, true_marginal
from tests.honesty.grids import TURN, Scattering, turns
from tests.honesty.model import Frame
from tests.honesty.rates import Clock, Curve, step
from tests.honesty.references import GammaCycle, IllnessDeath, PhaseChain, Route, Ruin
from tests.honesty.rules import between, gauss
from tests.honesty.sides import Side
from tests.honesty.trials import FAMILIES
from tests.honesty.values import lump_sum
from tests.honesty.varying import Drift
from tests.honesty.walks import WALKS

FRAME = Frame(0.0, 2.0, 0.0)
DURATIONS = np.linspace(0.01, 1.99, 41)
CLOSE = {"rel": 0, "abs": REFERENCE_ERROR / 2}


def constant(level):
    return Curve(lambda x: level + 0 * x, lambda x: level * x, level)


def density(reference):
    return true_density(reference, FRAME.length - DURATIONS, DURATIONS)


@pytest.mark.parametrize("fast", [3.0, 300.0])
def test_the_ode_matches_a_matrix_exponential(fast):
    swap, clock = np.array([[0.0, 1.0], [1.0, 0.0]]), Clock(fast, 0.5, 0.7, 0.4)
    ring, moves = Route.of(swap), Route.of(0.2 * swap)
    chain = PhaseChain(FRAME, np.eye(2)[0], clock, ring, constant(1.0), moves, 0.6 * swap)
    phases, first = np.array([[-fast, 0.4 * fast], [0, -0.5]]), np.array([0.7, 0.3])
    leaving = np.outer(0.2 - phases.sum(axis=1), first) + 0.6 * np.eye(2)
    generator = np.kron(np.eye(2), phases - 0.8 * np.eye(2)) + np.kron(swap, leaving)
    exact = (np.kron([1, 0], first) @ expm(FRAME.length * generator)).reshape(2, 2).sum(axis=1)
    assert true_marginal(chain, FRAME.length) == pytest.approx(exact, **CLOSE)


def test_the_convolution_matches_the_ode_across_a_jump():
    pace = step(np.random.default_rng(0), FRAME.length)
    curves = dict.fromkeys([(0, 1), (0, 2), (1, 2)], (pace, constant(0.0)))
    moves, nowhere = Route.of(np.triu(np.ones((3, 3)), 1)), Route.of(np.zeros((3, 3)))
    silent = Clock(1.0, 0.0, 0.0, 0.0)
    chain = PhaseChain(FRAME, np.eye(3)[0], silent, nowhere, pace, moves)
    assert density(IllnessDeath(FRAME, curves, False)) == pytest.approx(density(chain), **CLOSE)


def test_the_gamma_cycle_matches_the_ode():
    onward, nowhere = Route.of(np.roll(np.eye(3), 1, axis=1)), Route.of(np.zeros((3, 3)))
    exponential = Clock(2.0, 1.5, 0.0, 0.0)
    chain = PhaseChain(FRAME, np.eye(3)[0], exponential, onward, constant(0.0), nowhere)
    assert density(GammaCycle(FRAME, 3, 0.0, 1, 1.5)) == pytest.approx(density(chain), **CLOSE)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", [*WALKS, "turns"])
def test_the_closed_forms_of_a_walk_match_quadrature_of_its_step(name, seed):
    walk = WALKS.get(name, turns)(np.random.default_rng(seed))
    y = (walk.quantile(0.3, count=2) + walk.quantile(0.7, count=2)) / 2
    mirrored = np.clip(y - (walk.cuts - walk.start), walk.cuts[0], walk.cuts[-1])
    cuts = np.union1d(walk.cuts, [y, *mirrored])
    x, weights = between(gauss(12), cuts[np.append(True, np.diff(cuts) > 1e-13 * abs(cuts[1:]))])
    masses = weights[:, None] * walk.after.pdf(x[:, None])[:, :3]  # (point, count)
    # Gauss rules are slow beside a pole, and miss the far tails of Cauchy's law.
    close = {"rel": 1e-6 if "pole" in name or "Cauchy" in name else 1e-10}
    onward = [walk.step(walk.start, y), *np.vectorize(walk.step)(x, y) @ masses]
    assert onward == pytest.approx(walk.after.pdf(y)[:4], **close)
    assert (x < y) @ masses == pytest.approx(walk.below(y)[1:4], **close)
    assert walk.profile(x) @ masses == pytest.approx(walk.means[:3], **close)
    if walk.family:
        assert walk.family(walk.start).pdf(y) == pytest.approx(onward[0], rel=1e-10)


@pytest.mark.parametrize("seed", range(2))
def test_the_legendre_series_matches_quadrature_on_the_sphere(seed):
    walk, rule = Scattering(np.random.default_rng(seed)), gauss(40)
    latitudes, up = between(rule, np.array([-np.pi / 2, np.arcsin(0.3), np.pi / 2]))
    angles, around = between(rule, np.linspace(0, TURN, 3))
    coordinates = np.sin(latitudes), angles
    x = [values.ravel() for values in np.meshgrid(*coordinates, indexing="ij")]
    counts, y = np.eye(walk.factors.shape[1])[:, 1:4], (np.array([0.4]), np.array([2.0]))
    volumes = np.kron(up * np.cos(latitudes), around)
    masses = volumes[:, None] * walk.density(coordinates, counts, None)
    onward = [*walk.step(walk.start, y), *walk.step(x, y) @ masses[:, :2]]
    assert onward == pytest.approx(walk.density(y, counts, None)[0], **CLOSE)
    assert (x[0] > 0.3) @ masses == pytest.approx(walk.cap(0.3).shares[1:4], **CLOSE)
    assert x[0] @ masses == pytest.approx(walk.heights().shares[1:4], **CLOSE)


def test_nystroms_method_matches_a_kernel_of_rank_two_on_fine_pieces():
    mix = Mixture(np.random.default_rng(0))
    side, (one, other) = Side(0.0, 1.0, mix.point), mix.densities
    x, y = side.nodes[:, None], side.nodes
    matrix = (x * one(y) + (1 - x) * other(y)) * side.weights
    ring, moves = Route.of(matrix), Route.of(mix.level(x) * matrix)
    by_nodes = PhaseChain(FRAME, side.atom().shares, mix.clock, ring, constant(1.0), moves)
    by_rank = PhaseChain(FRAME, mix.at_point(), mix.clock, mix.ring, constant(1.0), mix.moves)
    below = side.spread_within(0, mix.split) @ density(by_nodes)
    assert below == pytest.approx(mix.below().shares @ density(by_rank), **CLOSE)


@pytest.mark.parametrize(
    "family", ["product, joint density", "product, label and level", "varying, mixture"]
)
def test_more_gauss_points_change_nothing(family, monkeypatch):
    def value():
        rng = np.random.default_rng(1)
        drawn = lump_sum(rng, FAMILIES[family](rng), force=0.0)
        return drawn.true / drawn.amount

    usual = value()
    monkeypatch.setattr(Side, "count", Side.count + 4)
    assert usual == pytest.approx(value(), **CLOSE)


def test_signed_moves_match_the_weight_of_the_last_jump():
    pace, exponential = step(np.random.default_rng(0), FRAME.length), Clock(2.0, 1.5, 0.0, 0.0)
    first, second = np.array([[1.0, 0.0]] * 2), np.array([[0.0, 1.0]] * 2)
    chain = PhaseChain(
        FRAME, first[0], exponential, Route.of(first), pace, Route.of(second - first)
    )
    weights = pace.rate(FRAME.length - DURATIONS) / 1.5
    assert density(chain)[1] == pytest.approx(weights * 1.5 * np.exp(-1.5 * DURATIONS), **CLOSE)


@pytest.mark.parametrize("seed", range(4))
def test_the_gains_along_a_path_add_up_to_the_trend(seed):
    drift, births = Drift(np.random.default_rng(seed)), np.array([0.1, 0.25, 0.7])
    waits = np.diff(births, prepend=-drift.frame.duration)
    gains = np.cumsum(drift.gained(drift.frame.first + births, waits))
    assert gains == pytest.approx(drift.places(births) - drift.start, rel=1e-11)


def test_the_density_of_ruin_matches_the_integral_of_asmussen():
    rate, capital, premium = 0.8, 1.3, 1.4
    load, income = rate / premium, premium * FRAME.length
    root = np.sqrt(load)

    def integrand(angle):
        decay = (2 * root * income + capital * root) * np.cos(angle) - (1 + load) * income - capital
        phase = capital * root * np.sin(angle)
        waves = np.cos(phase) - np.cos(phase + 2 * angle)
        return load * np.exp(decay) * waves / (1 + load - 2 * root * np.cos(angle))

    later, _ = quad(integrand, 0, np.pi, epsabs=1e-13, epsrel=0)
    ruined = load * np.exp((load - 1) * capital) - later / np.pi
    marginal = true_marginal(Ruin(FRAME, rate, capital, premium), FRAME.length)
    assert marginal == pytest.approx([1 - ruined, ruined], **CLOSE)
