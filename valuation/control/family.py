"""The best policy within a parametrized family."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import TypeVar, Unpack, final

import numpy as np
from numpy.typing import ArrayLike

from approximations import Error, Estimate, solve
from approximations.problem import Start
from kernels import Intensity
from statespaces.notices import warn
from statespaces.numerics.arrays import Array
from valuation.contracts.contract import Contract
from valuation.contracts.interest import Interest
from valuation.control.search import Search
from valuation.forward.present_value import present_value

P = TypeVar("P", bound=Hashable)


@final
@dataclass(frozen=True)
class BestPolicy:
    """The `parameters` that were found, and their `cost`.

    The cost's error is its distance from the true cost of these parameters. If the search has not
    `converged`, the part "search" is infinite, as the cost could go lower. The search is local,
    so a policy far from the guess may do better.
    """

    parameters: Array
    cost: Estimate[float]
    converged: bool
    message: str


def best_policy(
    family: Callable[[Array], tuple[Contract, Intensity[P]]],
    guess: ArrayLike,
    start: Start[P],
    *,
    span: tuple[float, float],
    bounds: Sequence[tuple[float | None, float | None]] | None = None,
    duration: float = 0.0,
    tol: float = 1e-8,
    refine: bool = False,
    max_evaluations: int = 500,
    **interest: Unpack[Interest],
) -> BestPolicy:
    """Minimize the present value of the costs over parameters, from a `guess`.

    `family(parameters)` gives the costs and the intensity under that policy. `bounds` has a pair
    for each parameter, and `tol` and `refine` go to `solve`. The search is SciPy's COBYQA, which
    needs no derivatives and stays within the bounds. It warns if it does not converge.
    """
    first = np.array(guess, dtype=float, ndmin=1)
    box = _read_bounds(bounds, first)

    def cost(parameters: Array) -> Estimate[float]:
        costs, intensity = family(parameters.copy())
        law = solve(intensity, start, span=span, duration=duration, tol=tol, refine=refine)
        return present_value(costs, law, **interest)

    search = Search(lambda parameters: cost(parameters).value, box, tol, max_evaluations)
    found = search.run(first)
    estimate = cost(found.parameters)
    if not found.converged:
        warn(
            f"the search did not converge ({found.message}); raise max_evaluations, or give "
            "bounds or a better guess."
        )
        gap = Error({"search": np.inf}, "assumed")  # nothing tells how much lower the cost can go
        estimate = Estimate(estimate.value, estimate.error + gap)
    return BestPolicy(found.parameters, estimate, found.converged, found.message)


def _read_bounds(bounds: Sequence[tuple[float | None, float | None]] | None, guess: Array) -> Array:
    """Return the bounds as (parameter, 2). None stands for no bound, as in SciPy."""
    unbounded = (-np.inf, np.inf)
    box = np.array([unbounded] * guess.size if bounds is None else bounds, dtype=float)
    if guess.ndim != 1 or box.shape != (len(guess), 2):
        raise ValueError(f"bounds={bounds!r} does not fit the guess; give a pair for each entry.")
    box = np.where(np.isnan(box), unbounded, box)
    low, high = box.T
    if not (np.isfinite(guess) & (low <= guess) & (guess <= high)).all():
        raise ValueError(
            f"the guess {guess} is not within the bounds; give finite numbers that are."
        )
    return box
