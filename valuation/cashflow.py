"""Expected cash flows."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TypeVar, overload

import numpy as np
from numpy.typing import ArrayLike

from approximations import Law
from approximations.laws.law import Times, shaped, solution_of
from statespaces.arrays import Array
from valuation.payments import Contract, Endowment, payments_of
from valuation.streams import Stream

P = TypeVar("P", bound=Hashable)


@overload
def cashflow(contract: Contract, law: Law[P], times: float) -> float: ...
@overload
def cashflow(contract: Contract, law: Law[P], times: Times) -> Array: ...
def cashflow(contract: Contract, law: Law[P], times: ArrayLike) -> float | Array:
    """Return the expected payments per unit of time, undiscounted.

    Annuities and lump sums make up this density. Endowments, as atoms in time, are no part of it.
    """
    solution = solution_of(law)
    given, total = np.asarray(times, dtype=float), np.zeros_like(solution.frame.elapsed(times))
    for payment in payments_of(contract):
        stream = Stream(payment, solution)
        if isinstance(payment, Endowment):
            law.space.subset(payment.states)  # checks them
            continue
        paid = (payment._period[0] <= given) & (given <= payment._period[1])
        total[paid] += stream.expectation().at(given[paid])[0]
    return shaped(total)
