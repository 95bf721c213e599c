import numpy as np
import pytest

from statespaces.numerics.quadrature import Pieces, Quadrature


def test_jumps_anywhere_are_integrated_within_the_reported_error():
    jumps = np.append(np.random.default_rng(0).random(50), [1e-9, 1e-4, 1 - 1e-4, 0.5])
    pieces = Pieces.between(np.tile([0.0, 1.0], (len(jumps), 1)))
    values, errors = Quadrature().integrate(
        lambda owners, x: (np.exp(x) * (x > jumps[owners, None]))[None], pieces, len(jumps)
    )
    assert (np.abs(values[0] - (np.e - np.exp(jumps))) <= errors + 1e-14).all()
    assert errors.max() < 1e-11


@pytest.mark.parametrize("power", [0.2, 0.5, 1.5])
def test_poles_at_zero(power):
    pieces = Pieces.between(np.array([[0.0, 1.0]]))
    values, _ = Quadrature().integrate(lambda _, x: x[None] ** (power - 1), pieces, 1)
    assert values[0, 0] == pytest.approx(1 / power, rel=1e-12)
