"""A user's program, which must run and pass `mypy --strict` against the installed wheel.

Strict mypy fails on an ignore that is not needed, so each one below asserts a type error.
"""

from typing import assert_type

import numpy as np
from numpy.typing import NDArray

from approximations import Error, Estimate, Law, PoissonGrid, simulate, solve, sweep, uniformize
from kernels import DensityKernel, Intensity, Jump, Kernel, MatrixKernel
from statespaces import Between, FiniteSpace, Interval, MeasurableSpace, Measure, ProductSpace
from valuation import (
    Annuity,
    Contract,
    DefaultableClaim,
    Endowment,
    LumpSum,
    cashflow,
    moments,
    present_value,
    reserves,
    sensitivities,
)

Floats = NDArray[np.float64]


def recovery(t: Floats, u: Floats) -> Floats:
    return 0.1 + np.exp(-u)


class Words(MeasurableSpace[str]):
    def __contains__(self, point: object) -> bool:
        return isinstance(point, str)


class Typing(Kernel[str, str]):
    def at(self, point: str) -> Measure[str]:
        return Measure.dirac(self.target, point + "a")


states = FiniteSpace(["well", "ill", "dead"])
rates = {("well", "ill"): 0.3, ("ill", "well"): recovery, ("ill", "dead"): lambda t, u: 0.01 * t}
health = Intensity.from_rates(states, rates)
law = assert_type(solve(health, "well", span=(0, 2)), Law[str])
assert_type(
    uniformize(health, {"well": 1.0}, span=(0, 2), gamma=5, grid=PoissonGrid(rng=1)), Law[str]
)
assert type(assert_type(law.probability(1, "ill"), float)) is float
assert_type(law.probability([1, 2], {"ill", "dead"}, duration=(0, 1)), Floats)
assert_type(law.marginal(1).atoms(), dict[str, float])
assert_type(law.error(1), Error)
assert_type(simulate(health, "well", span=(0, 1), paths=9)[0].state(1), str)
assert_type(sweep(lambda t: law.probability(t, "ill"), [0.5, 1.0]), list[float])

cover = Contract(
    [Annuity("ill", 1), LumpSum("ill", "dead", lambda t, u: t), Endowment(2, "well", 1)]
)
assert_type(present_value(cover, law, annual_effective_rate=0.03), Estimate[float])
assert_type(present_value(2 * cover, law, discount_factors={0: 1, 2: 0.9}).value, float)
assert type(assert_type(cashflow(cover, law, 1), float)) is float
reserve = reserves(cover, health, span=(0, 2), force_of_interest=0.03)
assert type(assert_type(reserve(1, "ill", duration=0.5), float)) is float
assert_type(reserve(np.array([0.5, 1]), ["ill", "well"]), Floats)
assert_type(moments(cover, health, "ill", span=(0, 2), force_of_interest=0).variance.value, float)
slopes = sensitivities(
    cover, health, "ill", span=(0, 2), changes={"all": health}, force_of_interest=0
)
assert_type(slopes, dict[str, Estimate[float]])
payoffs = {"well": 1.0, "ill": 0.5}
assert_type(
    DefaultableClaim(2, default="dead", payoff=payoffs).price(law, force_of_interest=0).value, float
)

degree = Interval(0.0, 1.0, cells=2)
redraw = assert_type(DensityKernel(degree, lambda x, y: 2 * y), DensityKernel[float, float])
assert_type(Measure.dirac(degree, 0.5) @ (redraw @ redraw), Measure[float])
assert_type(MatrixKernel(states, np.eye(3)).at("ill"), Measure[str])
solve(Intensity(degree, [Jump(1, redraw)]), 0.3, span=(0, 1)).probability(1, Between(0, 0.5))
solve(health.lift(ProductSpace(states, degree), resets=True), ("ill", 0.3), span=(0, 1))
solve(Intensity(Words(), [Jump(1, Typing(Words()))]), "", span=(0, 1))


def wrong_points() -> None:
    solve(health, 3, span=(0, 1))  # type: ignore[misc]
    reserve(1, 3)  # type: ignore[call-overload]
    redraw.at("ill")  # type: ignore[arg-type]
    Typing(Words()).at(3)  # type: ignore[arg-type]
    present_value(cover, law, interest=0.03)  # type: ignore[call-arg]
