"""The distance between a computed law and the true one."""

from functools import reduce

import numpy as np

from approximations.laws.law import solution_of
from statespaces import Points
from statespaces.bases.probes import with_edge_atoms
from tests.honesty.rules import between, gauss, over, tanh_sinh

# What rounding and the ODE's tolerance may cost a reference.
REFERENCE_ERROR = 1e-12


def true_distance(model, law, t):
    """Return the total variation in (point, duration), and that number's own error.

    It is Σ_A |atom(A) − true| + Σ_A ∫ |density(u, A) − true| du over the model's parts A, plus the
    same integrated over the points of its spread. That is the whole distance, unless a part is more
    than an atom: it then falls short by what cancels within the part. Its error is taken as the gap
    between two rules, plus the reference's own, plus the mass that the reference misses.
    """
    reference = model.reference
    rough, fine = (_distance(model, law, t, *counts) for counts in ((7, 2), (12, 3)))
    missed = abs(1 - true_marginal(reference, t - reference.frame.first).sum())
    return fine, REFERENCE_ERROR + missed + abs(fine - rough)


def _distance(model, law, t, in_duration, in_point):
    """Integrate by Gauss rules of so many points. The first sojourn is the atom in duration."""
    reference, elapsed = model.reference, t - model.reference.frame.first
    cuts = _graded(reference, elapsed, _cuts(reference, elapsed))
    durations, _, weights = over(gauss(in_duration), elapsed, cuts)
    births = elapsed - durations  # rounded as a query rounds them, which matters at a pole
    atom = law.atom(t)
    true = np.column_stack(
        [true_atom(reference, elapsed), true_density(reference, births, durations)]
    )
    gaps = np.zeros(true.shape[1])
    for part in model.parts:
        computed = np.append(atom.mass(part.subset), law.density(t, durations, part.subset))
        gaps += np.abs(computed - part.shares @ true)
    if model.spread:
        # No public query gives the density in the point and the duration at once.
        held = np.column_stack([atom.weights, solution_of(law).masses().density(births, durations)])
        births = np.append(-reference.frame.duration, births)
        gaps += _spread_gaps(model.spread, gauss(in_point), atom.basis, held, true, births)
    return gaps @ np.append(1, weights)


def _spread_gaps(spread, rule, basis, held, true, births):
    """Return ∫ |computed − true| over the points, for each sojourn.

    The rule is also cut at the edges of the law's cells, and at their nodes, near which the error
    of a projection changes its sign.
    """
    marks = np.array(list(with_edge_atoms(basis).nodes), dtype=float).reshape(-1, len(spread.axes))
    rules = [_on_axis(rule, axis, own) for axis, own in zip(spread.axes, marks.T, strict=True)]
    coordinates, weights = zip(*rules, strict=True)
    factors = [Points.of(values.tolist()) for values in coordinates]
    shapes = basis.densities(Points.product(factors) if len(factors) > 1 else factors[0]).T
    volumes = reduce(np.kron, weights)

    def gaps(some):
        exact = spread.density(coordinates, true[:, some], births[some])
        return volumes @ np.abs(shapes @ held[:, some] - exact)

    batches = np.array_split(np.arange(len(births)), 1 + len(volumes) // 4000)
    return np.concatenate([gaps(some) for some in batches])


def _on_axis(rule, axis, marks):
    if isinstance(axis, list):
        return np.array(axis), np.ones(len(axis))
    return between(rule, np.union1d(axis, marks[np.isfinite(marks)]))


def true_atom(reference, elapsed):
    start, duration = reference.start[:, None], reference.frame.duration
    return reference.carried(start, 0.0, duration, np.array([elapsed]))[:, 0]


def true_density(reference, births, durations):
    return reference.carried(reference.entries(births), births, 0.0, durations)


def true_sojourns(reference, elapsed):
    """Return masses (node, sojourn) and births, as a rule for integrals against the law."""
    rule = tanh_sinh(16) if reference.steep else gauss(32)
    durations, births, weights = over(rule, elapsed, _cuts(reference, elapsed))
    reset = true_density(reference, births, durations) * weights
    masses = np.column_stack([true_atom(reference, elapsed), reset])
    return masses, np.append(-reference.frame.duration, births)


def true_marginal(reference, elapsed):
    masses, _ = true_sojourns(reference, elapsed)
    return masses.sum(axis=1)


def _cuts(reference, elapsed):
    return [*reference.duration_cuts, *(elapsed - cut for cut in reference.entry_cuts)]


def _graded(reference, elapsed, cuts):
    """Add the cuts that an absolute value needs, and more at the ends for poles and layers."""
    near = elapsed * 0.4 ** np.arange(4, 33 if reference.steep else 8)
    return [*cuts, *np.linspace(0, elapsed, 25), *near, *(elapsed - near)]
