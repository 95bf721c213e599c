"""Moments of the present value."""

from __future__ import annotations

import math
import numbers
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, TypeVar, Unpack, final

import numpy as np

from approximations import Error, Estimate, Limits
from approximations.error import assuming
from approximations.plane.span import Span
from approximations.problem import Problem, Start
from kernels import Intensity
from kernels.intensity.intensity import terms_of
from statespaces import Measure
from statespaces.expressions.composite import assumptions
from statespaces.extras import data_frame
from statespaces.numerics.arrays import Array
from valuation.backward.start import at_start
from valuation.backward.task import BackwardProblem
from valuation.backward.thiele import Thiele
from valuation.contracts.contract import Contract
from valuation.contracts.interest import Interest

if TYPE_CHECKING:
    from pandas import DataFrame

P = TypeVar("P", bound=Hashable)

_LARGEST_EXPONENT = 200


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
        mean, square = self.value[:2].tolist()
        error = self.errors[1] + self.errors[0] * (2 * abs(mean) + self.errors[0].total)
        return Estimate(square - mean**2, error)

    def to_frame(self) -> DataFrame:
        """Return a row for each order."""
        errors, orders = [error.total for error in self.errors], range(1, len(self.value) + 1)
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
    **interest: Unpack[Interest],
) -> Moments:
    """Return the moments up to `order` of the present value X of the payments on the closed span.

    `tol` is relative to the largest amount for the mean, and for a higher moment to that amount
    times the size of the moment before. Interest is given as for `present_value`.
    """
    if not isinstance(order, numbers.Integral) or order < 1:
        raise ValueError(f"order={order!r} is not usable; give an integer of at least 1.")
    problem = Problem.read(intensity, start, Span.read(span, duration), limits)
    equation = partial(Thiele, terms_of(problem.intensity), order=int(order))
    task = BackwardProblem.read(
        contract, problem.intensity, equation, problem.span, interest, tol, limits
    )
    result = at_start(task, problem.start, partial(_allowed, task.tol / 2))
    weights = _weights(task, problem.start, int(order))
    beyond = result.lost * (2 * result.sizes + result.beyond ** np.arange(1, order + 1))
    parts = (weights @ residuals for residuals in (result.time, result.space, beyond))
    inherited = assumptions(problem.start)
    errors = tuple(assuming(task.error(*own), inherited) for own in zip(*parts, strict=True))
    task.warn(errors[0], result.unit, stacklevel=3)
    return Moments(result.values, errors)


def _allowed(tol: float, unit: float, sizes: Array) -> Array:
    orders = np.arange(1, len(sizes) + 1)
    if abs(len(sizes) * math.log10(unit)) > _LARGEST_EXPONENT and unit > 1e-290:
        raise ValueError(
            f"moments of amounts near {unit:.3g} leave the range of floats by the order "
            f"{len(sizes)}; use a unit of money that makes the amounts about 1."
        )
    return np.asarray(tol * unit * np.maximum(sizes ** (1 / orders), unit) ** (orders - 1))


def _weights(task: BackwardProblem, start: Measure[P], order: int) -> Array:
    """Return how each moment's residual counts in each error: by powers of what was paid before."""
    paid = np.ones(1)
    if order > 1:
        equation = partial(Thiele, task.terms, order=order - 1)
        rough = replace(task, schedule=replace(task.schedule, absolute=True), equation=equation)
        sizes = at_start(
            replace(rough, tol=1e-3),
            start,
            lambda unit, own: 1e-3 * _allowed(1, unit, own) + 1e-3 * own,
        )
        # A path with more jumps meets more residual, and may have been paid more.
        paid = np.append(1, (sizes.values + sizes.time + sizes.space) * np.arange(2, order + 1))
    orders = range(1, order + 1)
    return np.array([[math.comb(k, j) * paid[abs(k - j)] for j in orders] for k in orders])
