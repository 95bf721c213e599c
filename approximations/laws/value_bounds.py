"""From the residual of a law to the error of an accumulated observable.

The error of a value is the residual, integrated against the value that is still to come. So each
amount of residual is weighed by the most that the remaining payments can be worth, from any state.
"""

from __future__ import annotations

import numpy as np

from approximations.laws.observable import shares
from approximations.plane.envelope import SHORT, Envelope
from kernels.intensity.discrete import DiscreteIntensity
from statespaces import MeasurableSet
from statespaces.numerics.arrays import Array, Mask
from statespaces.numerics.matrices import absolute, apply, transpose


def largest_from(sizes: Array) -> Array:
    """Return the largest size from each time on."""
    return np.maximum.accumulate(sizes[::-1])[::-1]


def jumps_worth(
    envelope: Envelope,
    discrete: DiscreteIntensity,
    sets: tuple[MeasurableSet, MeasurableSet],
    sizes: Array,
) -> Array:
    """Bound, from each time on and from any state, the value of payments on jumps between sets."""
    leaving, landing = shares(discrete, sets)
    paid = np.where(leaving != 0, np.abs(landing), 0)
    rates = _sample_rates(envelope, discrete, paid)
    by_rate = envelope.remaining(sizes * rates.max(axis=1))
    # After one paid jump, each further one needs a return to where they begin.
    returns = _returns(discrete, paid != 0, sets[1])
    count = _expected_jumps(envelope, discrete, rates)
    if count > 1:
        count = min(
            count,
            1
            + (
                returns.any()
                and _expected_jumps(envelope, discrete, _sample_rates(envelope, discrete, returns))
            ),
        )
    return np.asarray(np.minimum(by_rate, count * largest_from(sizes)))


def _sample_rates(envelope: Envelope, discrete: DiscreteIntensity, shares: Array) -> Array:
    def rates(t: Array, u: Array) -> Array:
        return discrete.by_source(shares[:, None] * np.abs(discrete.rates(t, u)))

    return envelope.sample(rates if shares.any() else lambda t, u: 0 * t[None], discrete.width)


def _returns(discrete: DiscreteIntensity, paid: Mask, target: MeasurableSet) -> Array:
    """Return each channel's share in leading, after a paid jump, to the source of another."""
    arriving = absolute(discrete.arriving)
    reached = (apply(arriving, paid.astype(float)) > 0) & (discrete.basis.masses(target) != 0)
    origins = discrete.by_source(paid.astype(float)) > 0
    if (reached & origins).any():
        return paid.astype(float)
    while True:
        open_ = reached[discrete.sources]
        grown = reached | (apply(arriving, open_.astype(float)) > 0)
        if (grown == reached).all():
            inward = apply(transpose(arriving), origins.astype(float)) + discrete.lost
            return np.where(open_ & ~origins[discrete.sources], inward, 0)
        reached = grown


def _expected_jumps(envelope: Envelope, discrete: DiscreteIntensity, rates: Array) -> float:
    """Bound the expected number of jumps at these sampled rates, from any state and duration.

    Rates can be huge at short durations. Choose a duration before which a sojourn is reset with a
    chance of at most 1/2: then at most 2(1 + ∫ later resetting rate) sojourns begin.
    """
    plain = float(envelope.remaining(rates.max(axis=1))[0])
    if (rates[:, 0] <= 2 * rates[-1, len(SHORT) : -1].max()).all():
        return plain
    resets = _sample_rates(envelope, discrete, discrete.resets.astype(float))
    widths = np.diff(envelope.durations, prepend=0)

    def early(sampled: Array) -> Array:
        heights = sampled[:, :-1].max(axis=0)
        return np.cumsum(np.maximum(heights, np.append(2 * heights[0], heights[:-1])) * widths)

    def late(sampled: Array, short: int) -> float:
        possible = envelope.times >= envelope.durations[short]
        return float(envelope.remaining(possible * sampled[:, short:-1].max(axis=1))[0])

    short = int(np.searchsorted(early(resets), 0.5)) - 1
    if short < 0:
        return plain
    sojourns = 2 * (1 + late(resets, short))
    own = float(envelope.remaining(rates[:, -1])[0]) if envelope.span.duration else 0.0
    return min(plain, own + late(rates, short) + float(early(rates)[short]) * sojourns)
