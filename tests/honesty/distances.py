"""The distance between a computed law and the true one, through public queries."""

import numpy as np

from tests.honesty.rules import gauss, over, tanh_sinh

# What rounding and the ODE's tolerance may cost a reference.
REFERENCE_ERROR = 1e-12


def true_distance(model, law, t):
    """Return the total variation in (part of the space, duration), and that number's own error.

    It is Σ_A |atom(A) − true| + Σ_A ∫ |density(u, A) − true| du over the model's parts A. With
    atoms alone that is the whole distance. On an interval the parts are the atoms and a fine
    partition, so it falls short by what cancels within a piece. Its error is taken as the gap
    between two rules, plus the reference's own, plus the mass that the reference misses.
    """
    reference, elapsed = model.reference, t - model.reference.frame.first
    shares = np.array([part.shares for part in model.parts])
    cuts = _graded(reference, elapsed, _cuts(reference, elapsed))
    rough, fine = (over(gauss(count), elapsed, cuts) for count in (7, 12))
    durations = np.append(rough[0], fine[0])
    true = shares @ true_density(reference, elapsed - durations, durations)
    computed = np.array([law.density(t, durations, part.subset) for part in model.parts])
    gaps = np.abs(computed - true).sum(axis=0)
    roughly, spread = gaps[: len(rough[0])] @ rough[2], gaps[len(rough[0]) :] @ fine[2]
    atom = law.atom(t)
    masses = np.array([atom.mass(part.subset) for part in model.parts])
    distance = spread + np.abs(masses - shares @ true_atom(reference, elapsed)).sum()
    missed = abs(1 - (shares @ true_marginal(reference, elapsed)).sum())
    return distance, REFERENCE_ERROR + missed + abs(spread - roughly)


def true_atom(reference, elapsed):
    start, duration = reference.start[:, None], reference.frame.duration
    return reference.carried(start, 0.0, duration, np.array([elapsed]))[:, 0]


def true_density(reference, births, durations):
    return reference.carried(reference.entries(births), births, 0.0, durations)


def true_marginal(reference, elapsed):
    rule = tanh_sinh(16) if reference.steep else gauss(32)
    durations, births, weights = over(rule, elapsed, _cuts(reference, elapsed))
    return true_atom(reference, elapsed) + true_density(reference, births, durations) @ weights


def _cuts(reference, elapsed):
    return [*reference.duration_cuts, *(elapsed - cut for cut in reference.entry_cuts)]


def _graded(reference, elapsed, cuts):
    """Add the cuts that an absolute value needs, and more at the ends for poles and layers."""
    near = elapsed * 0.4 ** np.arange(4, 33 if reference.steep else 8)
    return [*cuts, *np.linspace(0, elapsed, 25), *near, *(elapsed - near)]
