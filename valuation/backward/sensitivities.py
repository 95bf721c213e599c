"""Derivatives of a value with respect to the rates.

Differentiating Thiele's equation in a direction ΔΛ gives the same equation with another source,

    ΔΛ applied to the sum at risk,

which is the lump sum plus the change in value. So a derivative is the value of an annuity, and one
more row of the same system.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeVar, Unpack, final

import numpy as np

from approximations import Estimate, Limits
from approximations.error import assuming
from approximations.plane.span import Span
from approximations.problem import Problem, Start, read_model
from approximations.solvers.backward.equation import Coefficients
from kernels import Intensity
from kernels.intensity.intensity import terms_of
from kernels.intensity.parameters import derivative, substituted
from kernels.intensity.term import Term
from statespaces.expressions.composite import assumptions
from statespaces.numerics import margins
from statespaces.numerics.arrays import Array
from valuation.backward.discrete_problem import escape_tolerance
from valuation.backward.paid_jumps import PaidJumps
from valuation.backward.payouts import Payouts
from valuation.backward.problem import BackwardProblem
from valuation.backward.start import Answers, AtStart, at_start
from valuation.backward.thiele import Charge, Thiele
from valuation.contracts.contract import Contract
from valuation.contracts.interest import Interest

P = TypeVar("P", bound=Hashable)
K = TypeVar("K", bound=Hashable)

# An exposure only weighs an error, so this relative tolerance will do.
_EXPOSURE_TOLERANCE = 0.01


@final
@dataclass(frozen=True)
class _Rows:
    """The rows that follow the value, which is row 0, for so many directions."""

    directions: int

    @property
    def derivatives(self) -> range:
        return range(1, 1 + self.directions)

    @property
    def exposures(self) -> range:
        """E ∫ |ΔΛ| for each direction: the number of jumps that a unit of the change makes."""
        return range(1 + self.directions, 1 + 2 * self.directions)

    @property
    def plain_escape(self) -> int:
        """The probability of leaving the basis under the unchanged rates."""
        return 1 + 2 * self.directions


@final
class _TangentEquation(Thiele):
    """The value and the `_Rows`. The last row's escape includes what the changes make of it."""

    def __init__(
        self,
        terms: Sequence[Term],
        directions: list[Sequence[Term]],
        payouts: Payouts,
        *,
        tracks_escape: bool | None = None,
    ) -> None:
        self._rows = _Rows(len(directions))
        self._directions = [PaidJumps(direction, payouts) for direction in directions]
        if tracks_escape is None and any(jumps.can_escape for jumps in self._directions):
            tracks_escape = True
        extra_rows = 2 * len(directions) + 1
        super().__init__(terms, payouts, extra_rows=extra_rows, tracks_escape=tracks_escape)

    def coefficients(self, t: Array, u: Array) -> Coefficients:
        rows = self._rows
        rates = self.discrete.rates(t, u)
        paid = self.payouts.rate(t, u)
        changes = [jumps.discrete.rates(t, u) for jumps in self._directions]

        def source(row: int, values: Array, entry_values: Array) -> Array:
            if row == 0:
                return self.moment_source(t, u, rates, paid, values[:0], entry_values[:0])
            if row in rows.derivatives:
                k = rows.derivatives.index(row)
                return self._directions[k].gain(t, u, changes[k], values[0], entry_values[0])
            if row in rows.exposures:
                k = rows.exposures.index(row)
                return self._directions[k].discrete.by_source(np.abs(changes[k]))
            if row == rows.plain_escape:
                return self.escape_source(rates)
            plain = rows.plain_escape
            added = self._added_escape(changes, values[plain], entry_values[plain])
            return self.escape_source(rates) + added

        return lambda row, values, entry_values: (rates, source(row, values, entry_values))

    @property
    def smears_atoms(self) -> bool:
        return super().smears_atoms or any(jumps.is_smeared.any() for jumps in self._directions)

    def drift_error(
        self, charge: Charge, t: Array, u: Array, values: Array, entry_values: Array
    ) -> Array:
        error = super().drift_error(charge, t, u, values, entry_values)
        for row, jumps in zip(self._rows.derivatives, self._directions, strict=True):
            change = jumps.discrete.rates(t, u)
            if_kept = charge(jumps, t, u, change, values[:1], 1)
            if_reset = charge(jumps, t, u, change, entry_values[:1], 1)
            error[row] += if_kept[0] + if_reset[0]
        return error

    def _added_escape(self, changes: list[Array], escape: Array, entry_escape: Array) -> Array:
        """Return Σ |ΔΛ| · (the mass lost + the escape after the jump + the escape before it).

        The sum at risk lacks what is paid outside the basis, on either side of the jump.
        """
        source = np.zeros_like(escape)
        for jumps, change in zip(self._directions, changes, strict=True):
            discrete = jumps.discrete
            size = np.abs(change)
            # The gain has the escape after the jump, minus that before.
            source += discrete.gain(size, escape, entry_escape)
            rest = discrete.lost[:, None] + 2 * escape[discrete.sources]
            source += discrete.by_source(size * rest)
        return source


def sensitivities(
    contract: Contract,
    intensity: Intensity[P],
    start: Start[P],
    *,
    span: tuple[float, float],
    changes: Mapping[K, Intensity[P]] | None = None,
    parameters: Mapping[K, float] | None = None,
    duration: float = 0.0,
    tol: float = 1e-8,
    limits: Limits | None = None,
    refine: bool = False,
    **interest: Unpack[Interest],
) -> dict[K, Estimate[float]]:
    """Return derivatives of the present value, under the keys of `changes` and `parameters`.

    For a change, it is the derivative in ε of the value under `intensity + ε * change`.
    `parameters` gives values to the free SymPy symbols of the rates, which are differentiated.
    With `refine=True`, `tol` holds for the whole error, as in `reserves`.
    """
    if not isinstance(changes, Mapping | None) or not isinstance(parameters, Mapping | None):
        raise TypeError("changes= and parameters= are dicts, as in {'name': change} and {a: 0.1}.")
    values = dict(parameters or {})
    directions = _directions(intensity, changes or {}, values)
    model = Problem.read(substituted(intensity, values), start, Span.read(span, duration), limits)
    added = [read_model(direction, model.span) for direction in directions.values()]
    equation = partial(_TangentEquation, terms_of(model.intensity), list(map(terms_of, added)))
    all_jumps = sum(added, model.intensity)
    problem = BackwardProblem.read(
        contract, all_jumps, equation, model.span, interest, tol, limits, refine
    )

    rows = _Rows(len(directions))
    result = at_start(problem, model.start, partial(_tolerances, rows), partial(_answers, rows))
    answers = _answers(rows, result)
    errors = answers.errors(problem, result)
    estimates = {}
    for key, row, error, size in zip(
        directions, rows.derivatives, errors, answers.sizes, strict=True
    ):
        problem.warn_if_beyond_tolerance(error, size)
        estimates[key] = Estimate(
            float(result.values[row]), assuming(error, assumptions(model.start))
        )
    return estimates


def _directions(
    intensity: Intensity[P], changes: Mapping[K, Intensity[P]], values: dict[K, float]
) -> dict[K, Intensity[P]]:
    """Return ΔΛ for each change, and then for each parameter, at these values of the parameters."""
    directions = {key: substituted(change, values) for key, change in changes.items()}
    if not directions and not values:
        raise ValueError("there is nothing to vary; give changes=, parameters= or both.")
    if shared := directions.keys() & values.keys():
        raise ValueError(f"{shared} names both a change and a parameter; use another key.")
    return directions | {key: derivative(intensity, values, key) for key in values}


def _tolerances(rows: _Rows, tol: float, unit: float, sizes: Array) -> Array:
    tol /= 2
    exposures = sizes[rows.exposures] + 1e-300
    of_value = tol * unit / 4
    of_derivatives = tol * unit * exposures
    of_exposures = _EXPOSURE_TOLERANCE * exposures
    return np.concatenate([[of_value], of_derivatives, of_exposures, [escape_tolerance(tol)]])


def _answers(rows: _Rows, result: AtStart) -> Answers:
    """Each derivative has its own error, and inherits that of the value."""
    weights = np.eye(len(result.values))[rows.derivatives]
    # The value's error is in the sum at risk twice: before the jump and after it.
    inherited = 2 * result.upper_bounds[rows.exposures]
    weights[:, 0] = inherited
    outside = margins.VALUE_OUTSIDE_BASIS * result.sizes[rows.derivatives] + result.value_outside
    return Answers(weights, outside, result.unit * np.maximum(inherited, 1))
