"""Derivatives of a value with respect to the rates."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from typing import TypeVar, Unpack, final

import numpy as np

from approximations import Estimate, Limits
from approximations.plane.span import Span
from approximations.problem import Problem, Start, read_model
from approximations.solvers.backward.equation import Linearized
from kernels import Intensity
from kernels.intensity.intensity import terms_of
from kernels.intensity.parameters import derivative, substituted
from kernels.intensity.term import Term
from statespaces.numerics.arrays import Array
from valuation.backward.payouts import Payouts
from valuation.backward.start import at_start
from valuation.backward.task import LEAST_CHANCE, BackwardProblem
from valuation.backward.thiele import PaidJumps, Thiele
from valuation.contracts.contract import Contract
from valuation.contracts.interest import Interest

P = TypeVar("P", bound=Hashable)
K = TypeVar("K", bound=Hashable)


@final
class _Tangent(Thiele):
    """The value; its derivative in each direction ΔΛ; for each the expected ∫|ΔΛ|; and a chance.

    A derivative is the expected integral of ΔΛ applied to the sum at risk: the value of an annuity.
    The chance is that of leaving the basis. The last row, if any, adds what the changes make of it.
    """

    def __init__(
        self, terms: Sequence[Term], directions: list[Sequence[Term]], payouts: Payouts
    ) -> None:
        super().__init__(terms, payouts, more=2 * len(directions) + 1)
        self._directions = [PaidJumps(own, payouts) for own in directions]
        if not self.loses and any(jumps.loses for jumps in self._directions):
            self.loses, self.rows = True, self.rows + 1

    def at(self, t: Array, u: Array) -> Linearized:
        plain, count = super().at(t, u), len(self._directions)
        changes = [(jumps, jumps.discrete.rates(t, u)) for jumps in self._directions]

        def linearized(row: int, values: Array, entries: Array) -> tuple[Array, Array]:
            rates, source = plain(row, values, entries)
            jumps, change = changes[(row - 1) % count]
            if 0 < row <= count:
                return rates, jumps.gain(t, u, change, values[0], entries[0])
            if count < row <= 2 * count:
                return rates, jumps.discrete.by_source(np.abs(change))
            for jumps, change in changes if row > 2 * count + 1 else ():
                discrete, chances = jumps.discrete, values[row - 1]
                leaving = discrete.lost[:, None] + 2 * chances[discrete.sources]
                source = source + discrete.by_source(np.abs(change) * leaving)
                source += discrete.gain(np.abs(change), chances, entries[row - 1])
            return rates, source

        return linearized

    def doubt(self, t: Array, u: Array, values: Array, entries: Array) -> Array:
        doubt = super().doubt(t, u, values, entries)
        for row, jumps in enumerate(self._directions, start=1):
            changes = jumps.discrete.rates(t, u)
            doubt[row] += sum(jumps.doubt(t, u, changes, x[:1], 1)[0] for x in (values, entries))
        return doubt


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
    **interest: Unpack[Interest],
) -> dict[K, Estimate[float]]:
    """Return derivatives of the present value, under the keys of `changes` and `parameters`.

    For a change, it is the derivative in ε of the value under `intensity + ε * change`.
    `parameters` gives values to the free SymPy symbols of the rates, which are differentiated.
    """
    if not all(isinstance(own, Mapping | None) for own in (changes, parameters)):
        raise TypeError("changes= and parameters= are dicts, as in {'name': change} and {a: 0.1}.")
    values = dict(parameters or {})
    directions = {key: substituted(change, values) for key, change in (changes or {}).items()}
    if not directions and not values:
        raise ValueError("there is nothing to vary; give changes=, parameters= or both.")
    if shared := directions.keys() & values.keys():
        raise ValueError(f"{shared} names both a change and a parameter; use another key.")
    directions |= {key: derivative(intensity, values, key) for key in values}
    problem = Problem.read(substituted(intensity, values), start, Span.read(span, duration), limits)
    model = problem.intensity
    directions = {key: read_model(own, problem.span) for key, own in directions.items()}
    equation = partial(_Tangent, terms_of(model), [terms_of(x) for x in directions.values()])
    everything = sum(directions.values(), model)
    task = BackwardProblem.read(contract, everything, equation, problem.span, interest, tol, limits)
    result, count = at_start(task, problem.start, partial(_allowed, task.tol / 2)), len(directions)
    estimates = {}
    for row, key in enumerate(directions, start=1):
        # The value's error is in the sum at risk twice, for as long as the change acts.
        reach = 2 * sum(own[row + count] for own in (result.values, result.time, result.space))
        time, space = (own[row] + reach * own[0] for own in (result.time, result.space))
        lost = result.lost * (2 * result.sizes[row] + result.beyond)
        error = task.error(time, space, lost)
        task.warn(error, result.unit * max(reach, 1), stacklevel=3)
        estimates[key] = Estimate(float(result.values[row]), error)
    return estimates


def _allowed(tol: float, unit: float, sizes: Array) -> Array:
    exposures = sizes[len(sizes) // 2 : -1] + 1e-300
    chance = max(tol / 1e4, LEAST_CHANCE)
    return np.concatenate([[tol * unit / 4], tol * unit * exposures, 0.01 * exposures, [chance]])
