"""One life under one rate or one payment, by either route, against a known value."""

import numpy as np
from scipy import integrate

from approximations import solve
from tests.models import death
from valuation import Contract, Endowment, present_value, reserves


def quad(function, low, high, points=None):
    return integrate.quad(function, low, high, points=points, epsabs=1e-14, limit=500)[0]


def forward(payments, intensity, span, force=0.0, start="alive", **options):
    law = solve(intensity, start, span=span, **options)
    value = present_value(Contract(payments), law, force_of_interest=force)
    return value.value, value.error


def backward(payments, intensity, span, force=0.0, start="alive", duration=0.0, **options):
    reserve = reserves(Contract(payments), intensity, span=span, force_of_interest=force, **options)
    return reserve(span[0], start, duration=duration, before=True), reserve.error


def survival(route, rate, span, **options):
    return route([Endowment(span[1], "alive", 1.0)], death(rate), span, **options)


def assert_holds(result, truth, largest=1e-6):
    """The truth is within the bound, but for its own rounding, and the bound says something."""
    value, error = result
    size = max(1, abs(truth))
    assert abs(value - truth) <= error.total + 1e-13 * size
    assert error.total <= largest * size


def is_black_box(error):
    return any("black box" in sentence for sentence in error.assumes)


def is_read(error):
    return not any("black box" in own or "is sampled" in own for own in error.assumes)


def hidden(x):
    """Return a number or an array unchanged, by a way that no stand-in can take."""
    return np.frombuffer(np.asarray(x, dtype=float).tobytes()).reshape(np.shape(x))
