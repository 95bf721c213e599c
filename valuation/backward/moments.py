"""Moments of the present value.

They solve one triangular system, in which each moment reads the lower ones. So it inherits their
errors. If Y was paid before a residual r_j of the j-th moment is met, the binomial theorem gives

    |error of E[X^n]| ≤ Σ_(j ≤ n) C(n, j) · E ∫ |Y|^(n−j) |r_j|.
"""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, TypeVar, Unpack, final

import numpy as np

from approximations import Error, Estimate, Limits
from approximations.error import assuming, derived
from approximations.plane.span import Span
from approximations.problem import Problem, Start
from kernels import Intensity
from kernels.intensity.intensity import terms_of
from statespaces import Measure
from statespaces.expressions.composite import assumptions
from statespaces.extras import data_frame
from statespaces.numerics import margins
from statespaces.numerics.arrays import Array
from valuation.backward.problem import BackwardProblem
from valuation.backward.start import Answers, AtStart, at_start
from valuation.backward.thiele import MomentEquation, Thiele
from valuation.contracts.contract import Contract
from valuation.contracts.interest import Interest
from valuation.tightening import Reference, Solves, tightened

if TYPE_CHECKING:
    from pandas import DataFrame

P = TypeVar("P", bound=Hashable)

# Moments must stay between the powers of ten ± this.
_LARGEST_EXPONENT = 200
# The moments that only weigh errors are computed to this tolerance.
_ROUGH_TOLERANCE = 1e-3


@final
@dataclass(frozen=True, repr=False)
class Moments:
    """`value` holds E[X], E[X²], …, and `errors` a bound for each."""

    value: Array
    errors: tuple[Error, ...]

    @property
    def error(self) -> Error:
        """A bound that holds for every moment."""
        return max(self.errors, key=float)

    @property
    def mean(self) -> Estimate[float]:
        """E[X]."""
        return Estimate(float(self.value[0]), self.errors[0])

    @property
    def variance(self) -> Estimate[float]:
        """E[X²] − E[X]². For a certain payment it can be below 0, by less than its error."""
        if len(self.value) < 2:
            raise ValueError("the variance needs the second moment; pass order=2 to moments.")
        mean, square = map(float, self.value[:2])

        def error(of_mean: Error, of_square: Error) -> Error:
            # |m² − (m + e)²| ≤ |e| (2|m| + |e|)
            return of_square + of_mean * (2 * abs(mean) + of_mean.total)

        return Estimate(square - mean**2, derived(error, *self.errors[:2]))

    def to_frame(self) -> DataFrame:
        """Return a row for each order."""
        errors = [error.total for error in self.errors]
        orders = range(1, len(self.value) + 1)
        return data_frame({"value": self.value, "error": errors}, orders, "order")

    def __repr__(self) -> str:
        listed = ", ".join(f"{value:.9g}" for value in self.value)
        return f"<Moments {listed}, +/- {self.error.total:.2g}>"


def moments(
    contract: Contract,
    intensity: Intensity[P],
    start: Start[P],
    *,
    span: tuple[float, float],
    order: int = 2,
    duration: float = 0.0,
    tol: float = 1e-8,
    limits: Limits | None = None,
    refine: bool = False,
    **interest: Unpack[Interest],
) -> Moments:
    """Return the moments up to `order` of the present value X of the payments on the closed span.

    `tol` is relative to the largest amount for the mean, and for a higher moment to that amount
    times the size of the moment before. With `refine=True` it holds for the whole error, as in
    `reserves`. Interest is given as for `present_value`.
    """
    if not isinstance(order, numbers.Integral) or order < 1:
        raise ValueError(f"order={order!r} is not usable; give an integer of at least 1.")
    model = Problem.read(intensity, start, Span.read(span, duration), limits)
    equation = partial(MomentEquation, terms_of(model.intensity), order=int(order))
    problem = BackwardProblem.read(
        contract, model.intensity, equation, model.span, interest, tol, limits, refine
    )
    answers = partial(_answers, _error_weights(problem, model.start, int(order)))
    result = at_start(problem, model.start, _tolerances, answers)
    inherited = assumptions(model.start)
    errors = [assuming(error, inherited) for error in answers(result).errors(problem, result)]
    problem.warn_if_beyond_tolerance(errors[0], result.unit)
    return Moments(result.values.copy(), _tightened(errors, problem, model.start, answers, result))


def _tightened(
    errors: list[Error],
    problem: BackwardProblem[Thiele],
    start: Measure[P],
    answers: Callable[[AtStart], Answers],
    result: AtStart,
) -> tuple[Error, ...]:
    """Return tight bounds, which share their references."""
    solves: Solves[AtStart] = Solves()

    def solve(tol: float) -> AtStart:
        finer = problem.for_reference(tol, result.discrete.basis)
        return at_start(finer, start, _tolerances, answers)

    def reference(index: int, tol: float) -> Reference:
        rows = solves.get(tol, solve)
        distance = float(abs(result.values[index] - rows.values[index]))
        error = answers(rows).errors(problem, rows)[index]
        return Reference(distance, error.total, rows.was_costly)

    origin = problem.origin(result.discrete, start)
    sizes = answers(result).sizes.tolist()
    return tuple(
        tightened(error, origin, error.total / sizes[index], partial(reference, index))
        for index, error in enumerate(errors)
    )


def _answers(weights: Array, rows: AtStart) -> Answers:
    powers = np.arange(1, len(weights) + 1)
    outside = margins.VALUE_OUTSIDE_BASIS * rows.sizes + rows.value_outside**powers
    return Answers(weights, weights @ outside, np.maximum(_units(rows.unit, rows.sizes), 1e-300))


def _tolerances(tol: float, unit: float, sizes: Array) -> Array:
    return tol / 2 * _units(unit, sizes)


def _units(unit: float, sizes: Array) -> Array:
    """Measure the n-th moment in unit · s^(n−1), where s = max(its size^(1/n), unit)."""
    is_paid = unit > 1e-290
    if is_paid and abs(len(sizes) * math.log10(unit)) > _LARGEST_EXPONENT:
        raise ValueError(
            f"moments of amounts near {unit:.3g} leave the range of floats by the order "
            f"{len(sizes)}; use a unit of money that makes the amounts about 1."
        )
    orders = np.arange(1, len(sizes) + 1)
    scales = np.maximum(sizes ** (1 / orders), unit)
    return np.asarray(unit * scales ** (orders - 1))


def _error_weights(problem: BackwardProblem[Thiele], start: Measure[P], order: int) -> Array:
    """Return the matrix C(n, j) · E|Y|^(n−j), from the residuals to the errors."""
    paid_before = np.ones(order)  # E|Y|^m for m = 0, 1, …
    if order > 1:
        margin = 1 + margins.PAID_BEFORE_A_RESIDUAL * np.arange(1, order)
        paid_before[1:] = margin * _absolute_moments(problem, start, order - 1)
    weights = np.zeros((order, order))
    for n in range(1, order + 1):
        for j in range(1, n + 1):
            weights[n - 1, j - 1] = math.comb(n, j) * paid_before[n - j]
    return weights


def _absolute_moments(problem: BackwardProblem[Thiele], start: Measure[P], order: int) -> Array:
    """Bound the moments of the contract that pays the size of each amount, which exceeds any Y."""

    def tolerances(tol: float, unit: float, sizes: Array) -> Array:
        return tol * (_units(unit, sizes) + sizes)

    absolute = replace(
        problem,
        schedule=replace(problem.schedule, absolute=True),
        build_equation=partial(MomentEquation, problem.terms, order=order),
        tol=_ROUGH_TOLERANCE,
    )
    return at_start(absolute, start, tolerances, partial(_answers, np.eye(order))).upper_bounds
