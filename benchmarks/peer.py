"""The disability case in jact, in float64, asked for the one present value and nothing else."""

import jact
import jax
import jax.numpy as jnp

from benchmarks.case import FORCE, SPAN, WAIT, danish_rates

jax.config.update("jax_enable_x64", True)

RATES = danish_rates(jnp)
STATES = jact.StateSpace(states=["active", "disabled", "dead"], transitions=list(RATES))


def by_age(rate):
    return lambda t, d, *, age: rate(age[:, None] + t, d)


def in_force(t, age):
    return jnp.where(age[:, None] + t < SPAN[1], 1.0, 0.0)


def annuity(t, d, *, age):
    return in_force(t, age) * (d >= WAIT)


def on_death(t, d, *, age):
    return in_force(t, age)


def discount(t, **_):
    return jnp.exp(-FORCE * t)


MODEL = STATES.build(transitions={pair: by_age(rate) for pair, rate in RATES.items()})
DEATHS = {(state, "dead"): on_death for state in ("active", "disabled")}
PAYMENTS = STATES.cashflows(
    {
        "A": jact.cashflows.StateRate({"disabled": annuity}),
        "D": jact.cashflows.TransitionLump(DEATHS),
    }
)
VIEWS = {"value": jact.cashflows.Total(weight=discount, terminal=True)}


def values(steps, ages, states="disabled", durations=0.0):
    """Return the values of policies, whose states are one name or an array of numbers."""
    years = SPAN[1] - SPAN[0]
    result = MODEL.solve(
        initial=states,
        initial_duration=durations,
        horizon=years,
        steps_per_unit=steps,
        record_every=years * steps,
        probability=None,
        cashflows=PAYMENTS,
        cashflow_views=VIEWS,
        age=jnp.asarray(ages),
    )
    return jax.device_get(result.cashflows["value"]).ravel()
