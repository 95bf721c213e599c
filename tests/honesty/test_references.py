"""The references agree with each other, to well within the error that is allowed them."""

import numpy as np
import pytest
from scipy.linalg import expm

from tests.honesty.distances import REFERENCE_ERROR, true_density, true_marginal
from tests.honesty.model import Frame
from tests.honesty.rates import Clock, Curve, step
from tests.honesty.references import GammaCycle, IllnessDeath, PhaseChain, Route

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
