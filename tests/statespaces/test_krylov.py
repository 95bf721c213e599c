"""GMRES on arrays of any shape and size."""

import numpy as np
import pytest

from statespaces.numerics.krylov import gmres

MATRIX = np.eye(20) - np.random.default_rng(0).uniform(0, 0.04, (20, 20))


@pytest.mark.parametrize("scale", [0.0, 1e-200, 1.0, 1e200])
def test_gmres_agrees_with_a_direct_solve_at_any_scale(scale):
    right_side = scale * np.random.default_rng(1).uniform(1, 2, (20, 3))
    solution = gmres(lambda x: MATRIX @ x, right_side, rtol=1e-14, restart=50)
    np.testing.assert_allclose(solution, np.linalg.solve(MATRIX, right_side), rtol=1e-12)


def test_gmres_returns_its_last_iterate_when_it_runs_out_of_steps():
    right_side = np.arange(20.0)
    solution = gmres(lambda x: MATRIX @ x, right_side, rtol=1e-14, restart=1)
    residual = np.linalg.norm(right_side - MATRIX @ solution)
    assert 1e-10 < residual < np.linalg.norm(right_side)
