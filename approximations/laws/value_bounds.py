"""From the residual of a law to the error of an accumulated observable.

The error of a value is the residual, integrated against the value that is still to come. So each
amount of residual is weighed by the most that the remaining payments can be worth, from any state.
"""

from __future__ import annotations

import numpy as np

from approximations.laws.observable import SetPair, shares
from approximations.plane.envelope import SHORT, Envelope
from kernels.intensity.discrete import DiscreteIntensity
from statespaces import MeasurableSet
from statespaces.numerics import margins
from statespaces.numerics.arrays import Array, Mask, largest_from
from statespaces.numerics.matrices import Matrix, absolute, apply, transpose


def jumps_worth(
    envelope: Envelope, discrete: DiscreteIntensity, sets: SetPair, sizes: Array
) -> Array:
    """Bound, from each time on and from any state, the value of payments on jumps between sets.

    `sizes` bound the payment at the envelope's times. The result is the lesser of two bounds:
    ∫ size × largest rate, and the largest size × the expected number of paid jumps.
    """
    leaving, landing = shares(discrete, sets)
    paid = np.where(leaving != 0, np.abs(landing), 0)
    paid_rates = _sample_rates(envelope, discrete, paid)
    by_rate = envelope.remaining(sizes * paid_rates.max(axis=1))

    count = _expected_jumps(envelope, discrete, paid_rates)
    if count > 1:
        # After one paid jump, each further one needs a return to where they begin.
        returning = _returning_shares(discrete, paid != 0, sets[1])
        returns = 0.0
        if returning.any():
            return_rates = _sample_rates(envelope, discrete, returning)
            returns = _expected_jumps(envelope, discrete, return_rates)
        count = min(count, 1 + returns)
    return np.asarray(np.minimum(by_rate, count * largest_from(sizes)))


def _sample_rates(envelope: Envelope, discrete: DiscreteIntensity, counted: Array) -> Array:
    """Return the largest rate out of any element, with a share `counted` of each channel.

    The shape is (time, duration + 1), and the last column is for the start's sojourn.
    """

    def rates(t: Array, u: Array) -> Array:
        if not counted.any():
            return np.zeros((1, len(t)))
        return discrete.by_source(counted[:, None] * np.abs(discrete.rates(t, u)))

    return envelope.sample(rates, discrete.width)


def _returning_shares(discrete: DiscreteIntensity, is_paid: Mask, target: MeasurableSet) -> Array:
    """Return each channel's share in leading, after a paid jump, to the source of another."""
    arriving = absolute(discrete.arriving)
    paid = is_paid.astype(float)
    is_origin = discrete.by_source(paid) > 0
    is_landing = (apply(arriving, paid) > 0) & (discrete.basis.masses(target) != 0)
    if (is_landing & is_origin).any():  # a paid jump can itself be the return
        return paid
    on_the_way = _reachable(is_landing, discrete, arriving) & ~is_origin
    # Mass that leaves the basis may come back anywhere.
    inward = apply(transpose(arriving), is_origin.astype(float)) + discrete.lost
    return np.where(on_the_way[discrete.sources], inward, 0)


def _reachable(elements: Mask, discrete: DiscreteIntensity, arriving: Matrix) -> Mask:
    """Return the elements that any number of jumps reach from these."""
    while True:
        open_channels = elements[discrete.sources].astype(float)
        grown = elements | (apply(arriving, open_channels) > 0)
        if (grown == elements).all():
            return elements
        elements = grown


def _expected_jumps(envelope: Envelope, discrete: DiscreteIntensity, rates: Array) -> float:
    """Bound the expected number of jumps at these sampled rates, from any state and duration.

    ∫ largest rate dt is such a bound, but a poor one for a rate that is huge at short durations.
    So choose a duration d before which a sojourn is reset with a chance of at most 1/2. The
    expected number N of sojourns is at most 1 + N/2 + the resets past d, and so

        N ≤ 2 (1 + resets past d),    jumps ≤ jumps past d + N × jumps of one sojourn before d.
    """
    by_largest_rate = float(envelope.remaining(rates.max(axis=1))[0])
    at_ordinary_durations = rates[-1, len(SHORT) : -1].max()
    if (rates[:, 0] <= 2 * at_ordinary_durations).all():
        return by_largest_rate

    resets = _sample_rates(envelope, discrete, discrete.resets.astype(float))
    d = int(np.searchsorted(_jumps_before(envelope, resets), 0.5)) - 1  # an index of a duration
    if d < 0:
        return by_largest_rate
    sojourns = 2 * (1 + _jumps_past(envelope, resets, d))
    early = float(_jumps_before(envelope, rates)[d]) * sojourns
    late = _jumps_past(envelope, rates, d)
    # A start with a duration meets durations that no later sojourn does.
    of_start = float(envelope.remaining(rates[:, -1])[0]) if envelope.span.duration else 0.0
    return min(by_largest_rate, of_start + late + early)


def _jumps_before(envelope: Envelope, rates: Array) -> Array:
    """Bound ∫_0^d rate du along any one sojourn, for each of the envelope's durations d."""
    at_upper_ends = rates[:, :-1].max(axis=0)
    near_zero = margins.RATE_BELOW_SHORTEST_DURATION * at_upper_ends[0]
    at_lower_ends = np.append(near_zero, at_upper_ends[:-1])
    widths = np.diff(envelope.durations, prepend=0)
    return np.cumsum(np.maximum(at_upper_ends, at_lower_ends) * widths)


def _jumps_past(envelope: Envelope, rates: Array, index: int) -> float:
    """Bound the jumps over the whole span at durations from the one with this index on."""
    is_possible = envelope.times >= envelope.durations[index]
    return float(envelope.remaining(is_possible * rates[:, index:-1].max(axis=1))[0])
