"""Pictures of laws, errors and paths. Each returns its axes, which are `ax` or new ones."""

from __future__ import annotations

import numbers
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from approximations.laws.arguments import Sets, named_sets
from approximations.laws.law import Law, solution_of
from approximations.laws.solution import SOURCES
from approximations.simulation.coupling import Coupling
from approximations.verification.study import Study
from statespaces.extras import axes_or_new
from statespaces.numerics.arrays import EPSILON, Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

P = TypeVar("P", bound=Hashable)


def times_across(span: tuple[float, float]) -> Array:
    """Return the times at which a curve is drawn."""
    return np.linspace(*span, 201)


def plot_probabilities(law: Law[P], sets: Sets = None, *, ax: Axes | None = None) -> Axes:
    """Draw the probability of each set over time: a list or a named dict, by default the states."""
    times = times_across(law.span)
    named = named_sets(law.space, sets)
    ax = axes_or_new(ax, "time", "probability")
    for name, subset in named.items():
        ax.plot(times, law.probability(times, subset), label=str(name))
    ax.legend()
    return ax


def plot_joint_law(law: Law[P], t: float, sets: Sets = None, *, ax: Axes | None = None) -> Axes:
    """Draw for each set the density of the duration at `t`, and the atom of those never reset.

    The legend gives the atoms' masses, since a mass has no place on the scale of a density.
    """
    span = solution_of(law).span
    named = named_sets(law.space, sets)
    atom = law.atom(t)
    elapsed = float(span.elapsed(t))
    durations = np.linspace(0, elapsed, 401)[1:-1]
    ax = axes_or_new(ax, f"duration at time {t:g}", "density")
    for name, subset in named.items():
        mass = atom.mass(subset)
        label = f"{name}, with an atom of {mass:.3g}" if mass else str(name)
        (line,) = ax.plot(durations, law.density(t, durations, subset), label=label)
        if mass:
            ax.axvline(span.duration + elapsed, color=line.get_color(), linestyle="--")
    ax.legend()
    return ax


def plot_errors(law: Law[P], *, ax: Axes | None = None) -> Axes:
    """Draw the bound on the law's error over time, and each source of it that is not 0."""
    times = times_across(law.span)[1:]
    errors = [law.error(t) for t in times]
    parts = np.array([[error.parts[source] for source in SOURCES] for error in errors])
    totals = parts.sum(axis=1)
    ax = axes_or_new(ax, "time", "bound on the total variation")
    ax.plot(times, totals, color="lightgray", linewidth=6, label="total")
    for source, sizes in zip(SOURCES, parts.T, strict=True):
        if sizes.any():
            ax.plot(times, sizes, label=source)
    if parts.any():
        ax.set_yscale("log", nonpositive="mask")
        # Parts below the rounding of a probability are cut off, unless the total is about as small.
        floor = min(EPSILON, totals.max() / 100)
        smallest = max(parts[parts > 0].min(), floor)
        ax.set_ylim(smallest / 3, 3 * totals.max())
    ax.legend()
    return ax


def plot_convergence(study: Study, *, ax: Axes | None = None) -> Axes:
    """Draw the distances as γ grows, each with its bounds in the same colour."""
    ax = axes_or_new(ax, "γ", "total variation")
    for label, sizes, style in (
        ("to the truth", study.to_truth, "C0o-"),
        ("residual bound", study.residual_bounds, "C0--"),
        ("between the schemes", study.between_schemes.mean(axis=1), "C1o-"),
        ("bound on the grid", study.grid_bounds.mean(axis=1), "C1--"),
        ("the paper's rate", study.rates, "C1:"),
    ):
        if (np.isfinite(sizes) & (sizes > 0)).any():
            ax.loglog(study.gammas, sizes, style, label=label)
    ax.set_ylim(top=30 * ax.get_ylim()[1])  # room for the legend
    ax.legend(ncols=2, fontsize="small", loc="upper right")
    return ax


def plot_coupling(coupling: Coupling[P], *, ax: Axes | None = None) -> Axes:
    """Draw the states of a true path and of its approximation."""
    ax = axes_or_new(ax, "time", "state")
    heights = _state_axis(ax, coupling.true.states)
    for label, path, style in (
        ("true", coupling.true, "-"),
        ("approximate", coupling.approximate, "--"),
    ):
        ax.step([*path.times, path.end], [*heights, heights[-1]], style, where="post", label=label)
    ax.legend()
    return ax


def _state_axis(ax: Axes, states: Sequence[object]) -> list[float]:
    """Return the height of each state. Points of the real line are their own; others get ticks."""
    reals = [float(state) for state in states if isinstance(state, numbers.Real)]
    are_integers = all(isinstance(state, numbers.Integral) for state in states)
    if len(reals) == len(states) and not are_integers:
        return reals
    labels = sorted(set(states), key=str)
    ax.set_yticks(range(len(labels)), [str(label) for label in labels])
    return [labels.index(state) for state in states]
