import math

import numpy as np
import pytest

from approximations.plane.breaks import Breaks
from approximations.plane.envelope import Envelope
from approximations.plane.extent import FromAnyDuration, FromStart
from approximations.plane.mesh import Mesh
from approximations.plane.outlines import Outlines
from approximations.plane.patches import blend, blend_pairs
from approximations.plane.poles import DISTANCES, pole_masses
from approximations.plane.scan import Scan
from approximations.plane.span import Span
from approximations.plane.supremum import Places, Supremum, largest_rate, spread
from approximations.problem import Problem
from approximations.simulation.domination import SampledExitRates
from approximations.verification.slopes import Slopes
from kernels.intensity.discrete import DiscreteIntensity
from kernels.intensity.intensity import terms_of
from statespaces.numerics import margins
from tests.models import death

SPAN = Span(40.0, 42.0, 3.0)
NARROW = 1e-6


def band(x, low):
    return (low < x) & (x < low + NARROW)


def discretized(rate):
    problem = Problem.read(death(rate), "alive", SPAN, None)
    discrete = DiscreteIntensity(terms_of(problem.intensity), problem.basis(1)[0])
    outlines = Outlines.of(discrete.functions, SPAN.domain, 0.0)
    return problem, discrete, outlines.breaks(SPAN, Breaks.of(), 0.0)


SMOOTH_SUPREMA = {
    "peak": (lambda t, u: 6 * (t - 40) * np.exp(-3 * (t - 40)), 2 / math.e),
    "hill": (lambda t, u: np.exp(-((t - 41.3) ** 2) - (u - 0.4) ** 2), 1),
    "on the start's sojourn": (lambda t, u: u, 5),
}
BAND_SUPREMA = {
    "band in time": (lambda t, u: 1 + 6 * band(t, 40.777), 7),
    "band in duration": (lambda t, u: 1 + 6 * band(u, 0.777), 7),
    "band in entry": (lambda t, u: 1 + 6 * band(t - u, 40.777), 7),
    "band that only the start meets": (lambda t, u: 1 + 6 * band(u, 3.777), 7),
    "crossing bands": (lambda t, u: 1 + 6 * band(t, 41.5) * band(u, 0.777), 7),
}
SUPREMA = SMOOTH_SUPREMA | BAND_SUPREMA


@pytest.mark.parametrize(("rate", "exact"), SUPREMA.values(), ids=SUPREMA)
def test_margins_lift_sampled_suprema_above_the_exact_ones(rate, exact):
    problem, discrete, breaks = discretized(rate)
    envelope = Envelope.between(SPAN, breaks, 0, SPAN.length).sample(discrete.rates).max()
    assert exact <= envelope <= margins.SAMPLED_PEAK * exact
    assert exact <= SampledExitRates(problem).dominating_rate() <= margins.THINNING_RATE * exact


@pytest.mark.parametrize(("rate", "exact"), SMOOTH_SUPREMA.values(), ids=SMOOTH_SUPREMA)
def test_sampled_suprema_are_just_below_the_exact_ones(rate, exact):
    _, discrete, breaks = discretized(rate)
    assert 0.999 * exact <= Slopes(discrete, SPAN, breaks).exit_rate <= exact
    assert 0.95 * exact <= largest_rate(discrete, SPAN) <= exact


def test_a_supremum_has_its_place_and_its_largest_row():
    axis = spread(0, 2, np.zeros(0), even=201, per_band=2, inset=1e-9)
    places = Places.lattice(axis, axis)

    def rows(t, u):
        return np.array([1 + 0 * t, 2 - (t - 41.5) ** 2 - (u - 0.25) ** 2])

    supremum = Supremum.of(rows, SPAN, places, width=1_000)
    assert supremum.value == pytest.approx(2)
    assert supremum.heights.min() == 1
    assert [*supremum.place.elapsed, *supremum.place.durations] == pytest.approx([1.5, 0.25])


def test_an_envelope_holds_only_the_durations_that_a_time_can_reach():
    envelope = Envelope.between(SPAN, Breaks.of(), 0, SPAN.length)
    bounds = envelope.sample(lambda t, u: u[None]) / margins.SAMPLED_PEAK
    assert bounds[:, :-1] == pytest.approx(np.minimum.outer(envelope.times, envelope.durations))
    assert bounds[:, -1] == pytest.approx(3 + envelope.times)


def scanned(extent, function):
    scan = Scan(lambda t, u: function(t, u)[None], uses_duration=True, is_costly=False)
    return extent.with_scanned(Breaks.of(), scan, 0.0)


def steps(t, u):
    return 1.0 * (t > 40.7) + (u > 0.45) + (u > 3.6) + (t - u > 41.1) + (t - u > 38.2)


def test_a_scan_finds_the_breaks_that_the_start_meets():
    breaks = scanned(FromStart(SPAN), steps)
    assert breaks.times == pytest.approx([0.7], abs=1e-12)
    assert breaks.durations == pytest.approx([0.45], abs=1e-12)
    assert breaks.entries == pytest.approx([0.6, 1.1], abs=1e-12)


def test_a_scan_finds_the_breaks_that_older_sojourns_meet():
    breaks = scanned(FromAnyDuration(SPAN), steps)
    for found, exact in (
        (breaks.times, [0.7]),
        (breaks.durations, [0.45, 3.6]),
        (breaks.entries, [-1.8, 1.1]),
    ):
        assert np.abs(found[:, None] - exact).min(axis=0).max() < 1e-12


def test_blending_keeps_the_digits_at_both_sides():
    sides = np.array([[0, 0.3], [0.3, 0], [0.3, 0.3]])
    across = np.array([2.0**-50, 1 - 2.0**-50])
    blended = blend(sides, across)
    assert blended[0, 0] == blended[1, 1] == 0.3 * 2.0**-50
    assert (blended[2] == 0.3).all()
    assert (blend_pairs(sides, np.arange(2), across) == blended.diagonal()).all()


def test_patches_tile_the_triangle_and_locate_their_points():
    breaks = Breaks.declared(SPAN, [40.7], [0.45, 3.6])
    mesh = Mesh.along(SPAN, breaks).at_most(0.3)
    patches = mesh.patches
    areas = np.diff(patches.births) * patches.lengths(np.array([0.5]))
    assert areas.sum() == pytest.approx(SPAN.length**2 / 2)

    stays = patches.stays(np.array([0.3]), np.array([0.8])).ravel()
    located, along = mesh.locate(mesh.strips, np.full(len(patches), 0.3), stays)
    assert located.tolist() == list(range(len(patches)))
    assert along == pytest.approx(0.8)


@pytest.mark.parametrize("exponent", [0.2, 0.5, 0.9])
def test_the_mass_of_a_pole_is_that_of_its_power(exponent):
    width = 1e-14
    exact = 3 * width ** (1 - exponent) / (1 - exponent)
    mass = pole_masses(3 * (width * DISTANCES) ** -exponent + 1, width)
    assert mass == pytest.approx(margins.EXTRAPOLATED_POLE_MASS * exact, rel=1e-2, abs=0)
