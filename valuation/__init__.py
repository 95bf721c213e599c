"""Contracts, their expected cash flows and their present values."""

from valuation.cashflow import cashflow
from valuation.payments import Annuity, Contract, Endowment, LumpSum
from valuation.present_value import present_value

__all__ = ["Annuity", "Contract", "Endowment", "LumpSum", "cashflow", "present_value"]
