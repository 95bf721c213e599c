"""The best policy within a parametrized family."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import TypeVar, Unpack, final

import numpy as np
from numpy.typing import ArrayLike

from approximations import Error, Estimate, solve
from approximations.problem import Start
from kernels import Intensity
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
    max_evaluations: int = 500,
    **interest: Unpack[Interest],
) -> BestPolicy:
    """Minimize the present value of the costs over parameters, from a `guess`.

    `family(parameters)` gives the costs and the intensity under that policy. `bounds` has a pair
    for each parameter, and `tol` goes to `solve`. The search is SciPy's COBYQA, which needs no
    derivatives and stays within the bounds. It warns if it does not converge.
    """
    first = np.array(guess, dtype=float, ndmin=1)
    limits = np.array([(-np.inf, np.inf)] * first.size if bounds is None else bounds, dtype=float)
    if first.ndim != 1 or limits.shape != (len(first), 2):
        raise ValueError(f"bounds={bounds!r} does not fit the guess; give a pair for each entry.")
    limits = np.where(np.isnan(limits), [-np.inf, np.inf], limits)  # from None, as in SciPy
    if not (np.isfinite(first) & (limits[:, 0] <= first) & (first <= limits[:, 1])).all():
        raise ValueError(
            f"the guess {first} is not within the bounds; give finite numbers that are."
        )

    def cost(parameters: Array) -> Estimate[float]:
        costs, intensity = family(parameters.copy())
        law = solve(intensity, start, span=span, duration=duration, tol=tol)
        return present_value(costs, law, **interest)

    search = Search(lambda parameters: cost(parameters).value, limits, tol, max_evaluations)
    best, converged, message = search.run(first)
    estimate = cost(best)
    if converged:
        return BestPolicy(best, estimate, True, message)
    warnings.warn(
        f"the search did not converge ({message}); raise max_evaluations, or give "
        "bounds or a better guess.",
        stacklevel=2,
    )
    gap = Error({"search": np.inf}, "assumed")  # nothing tells how much lower the cost can go
    return BestPolicy(best, Estimate(estimate.value, estimate.error + gap), False, message)
