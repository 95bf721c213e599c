"""Random payments, and their true present values."""

import numpy as np

from tests.honesty.distances import REFERENCE_ERROR, true_marginal
from tests.honesty.rules import along_sojourns, gauss, over, over_each, tanh_sinh
from valuation import Annuity, Endowment, LumpSum
from valuation.contracts.contract import connects


def annuity(rng, model, force):
    """Return a payment, its true value, and that value's own error; and so do the others."""
    frame, amount = model.reference.frame, _amount(rng)
    waiting = float(rng.choice([0, 1, 1]) * rng.uniform(0, 0.6) * frame.length)
    end = float(rng.choice([1, rng.uniform(0.7, 1)]) * frame.length)

    def paying(masses, times, durations):
        return amount * (model.paid.shares @ masses) * (durations >= waiting)

    between = frame.first, frame.first + end
    payment = Annuity(model.paid.subset, amount, waiting=waiting, between=between)
    return payment, *_value(model.reference, paying, force, end, [waiting], amount)


def lump_sum(rng, model, force):
    reference, amount, fading = model.reference, _amount(rng), rng.choice([0, rng.random()])

    def size(t, u):
        return amount * np.exp(-fading * u)

    def paying(masses, times, durations):
        rates = reference.rates_into(model.target.shares, times, durations)
        return size(times, durations) * (model.paid.shares @ (masses * rates))

    payment = LumpSum(model.paid.subset, model.target.subset, size if fading else amount)
    if not connects(model.intensity, payment.legs(model.intensity.space)[0].sets):
        return annuity(rng, model, force)
    return payment, *_value(reference, paying, force, reference.frame.length, [], amount)


def endowment(rng, model, force):
    frame, amount = model.reference.frame, _amount(rng)
    date = float(rng.choice([frame.last, frame.first + rng.uniform(0.2, 1) * frame.length]))
    marginal = true_marginal(model.reference, date - frame.first)
    value = amount * np.exp(-force * (date - frame.first)) * (model.paid.shares @ marginal)
    floor = abs(amount) * (REFERENCE_ERROR + abs(1 - marginal.sum()))
    return Endowment(date, model.paid.subset, amount), value, floor


PAYMENTS = {"annuity": annuity, "lump sum": lump_sum, "endowment": endowment}


def _amount(rng):
    return float(rng.choice([-1, 1, 1]) * 10 ** rng.uniform(-1, 4))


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
