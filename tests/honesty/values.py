"""Random payments, and their true present values."""

from typing import NamedTuple

import numpy as np

from tests.honesty.distances import REFERENCE_ERROR, true_sojourns
from tests.honesty.rules import along_sojourns, gauss, over, over_each, tanh_sinh
from valuation import Annuity, Endowment, LumpSum
from valuation.contracts.contract import connects


class Valued(NamedTuple):
    """A payment of at most |amount|, and its `true` value, which is known to within `floor`."""

    payment: object
    amount: float
    true: float
    floor: float


def annuity(rng, model, force):
    frame, amount = model.reference.frame, _amount(rng)
    waiting = float(rng.choice([0, 1, 1]) * rng.uniform(0, 0.6) * frame.length)
    end = float(rng.choice([1, rng.uniform(0.7, 1)]) * frame.length)

    def paying(masses, times, durations):
        return amount * model.paid.mass(masses, times - durations) * (durations >= waiting)

    between = frame.first, frame.first + end
    payment = Annuity(model.paid.subset, _shaped(model, amount), waiting=waiting, between=between)
    return Valued(payment, amount, *_value(model.reference, paying, force, end, [waiting], amount))


def lump_sum(rng, model, force):
    reference, amount, fading = model.reference, _amount(rng), rng.choice([0, rng.random()])

    def size(t, u):
        return amount * np.exp(-fading * u)

    def paying(masses, times, durations):
        rates = reference.rates_into(model.target.shares, times, durations)
        return size(times, durations) * model.paid.mass(masses * rates, times - durations)

    def shaped(t, u, x):
        return size(t, u) * model.paid.profile(x)

    plain = size if fading else amount
    payment = LumpSum(
        model.paid.subset, model.target.subset, shaped if model.paid.profile else plain
    )
    if not connects(model.intensity, payment.legs(model.intensity.space)[0].sets):
        return annuity(rng, model, force)
    end = reference.frame.length
    return Valued(payment, amount, *_value(reference, paying, force, end, [], amount))


def endowment(rng, model, force):
    frame, amount = model.reference.frame, _amount(rng)
    date = float(rng.choice([frame.last, frame.first + rng.uniform(0.2, 1) * frame.length]))
    masses, births = true_sojourns(model.reference, date - frame.first)
    value = amount * np.exp(-force * (date - frame.first)) * model.paid.mass(masses, births).sum()
    floor = abs(amount) * (REFERENCE_ERROR + abs(1 - masses.sum()))
    return Valued(Endowment(date, model.paid.subset, _shaped(model, amount)), amount, value, floor)


PAYMENTS = {"annuity": annuity, "lump sum": lump_sum, "endowment": endowment}


def _amount(rng):
    return float(rng.choice([-1, 1, 1]) * 10 ** rng.uniform(-1, 4))


def _shaped(model, amount):
    profile = model.paid.profile
    return (lambda t, u, x: amount * profile(x)) if profile else amount


def _value(reference, paying, force, end, waits, amount):
    def discounted(masses, times, durations):
        return np.exp(-force * times) * paying(masses, times, durations)

    rules = (tanh_sinh(8), tanh_sinh(12)) if reference.steep else (gauss(11), gauss(14))
    cuts = [*reference.duration_cuts, *waits]
    rough, fine = (_over_cohorts(reference, discounted, end, cuts, rule) for rule in rules)
    return fine, abs(amount) * REFERENCE_ERROR + abs(fine - rough)


def _over_cohorts(reference, paying, end, duration_cuts, rule):
    """Integrate a payment rate along the first sojourn, and along those of every later birth."""

    def along(masses, births, lengths, duration):
        cuts = along_sojourns(births, reference.time_cuts, np.subtract(duration_cuts, duration))
        owners, ages, _, weights = over_each(rule, lengths, cuts)
        left = reference.carried(masses[:, owners], births[owners], duration, ages)
        return weights @ paying(left, births[owners] + ages, duration + ages)

    meetings = [time - age for time in (*reference.time_cuts, end) for age in duration_cuts]
    births, lengths, weights = over(rule, end, [*reference.entry_cuts, *meetings])
    first = along(reference.start[:, None], np.zeros(1), np.array([end]), reference.frame.duration)
    return first + along(reference.entries(births) * weights, births, lengths, 0.0)
