"""Disability cover on the Danish rates."""

from examples.danish import danish_rates, intensity
from valuation import Annuity, Contract, LumpSum

__all__ = ["FORCE", "SPAN", "VALUE", "WAIT", "contract", "danish_rates", "intensity"]

SPAN, FORCE, WAIT = (40, 65), 0.03, 0.25
# Of the contract, from disabled at 40. The tests hold both solvers to it.
VALUE = 9.04121071153


def contract():
    return Contract(
        [Annuity("disabled", 1, waiting=WAIT), LumpSum({"active", "disabled"}, "dead", 1)]
    )
