"""Contracts and their values: cash flows, premiums, reserves, risk, credit and control."""

from valuation.backward.moments import Moments, moments
from valuation.backward.reserves import Reserve, reserves
from valuation.backward.sensitivities import sensitivities
from valuation.contracts.contract import Contract
from valuation.contracts.dates import regular_dates
from valuation.contracts.interest import Interest
from valuation.contracts.payments import Annuity, Endowment, LumpSum, Milestone
from valuation.control.effort import Control
from valuation.control.family import BestPolicy, best_policy
from valuation.control.optimal import OptimalControl, optimal_control
from valuation.credit import DefaultableClaim, par_spread
from valuation.forward.cashflow import CashFlows, cashflow, cashflow_by_payment, cashflow_by_period
from valuation.forward.premium import equivalence_premium
from valuation.forward.present_value import present_value
from valuation.forward.quantities import FirstPassage, expected_jumps, expected_time, first_passage
from valuation.plots import plot_cashflow, plot_reserves

__all__ = [
    "Annuity",
    "BestPolicy",
    "CashFlows",
    "Contract",
    "Control",
    "DefaultableClaim",
    "Endowment",
    "FirstPassage",
    "Interest",
    "LumpSum",
    "Milestone",
    "Moments",
    "OptimalControl",
    "Reserve",
    "best_policy",
    "cashflow",
    "cashflow_by_payment",
    "cashflow_by_period",
    "equivalence_premium",
    "expected_jumps",
    "expected_time",
    "first_passage",
    "moments",
    "optimal_control",
    "par_spread",
    "plot_cashflow",
    "plot_reserves",
    "present_value",
    "regular_dates",
    "reserves",
    "sensitivities",
]
