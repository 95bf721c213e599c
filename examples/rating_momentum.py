"""A bond and a default swap when a fresh downgrade makes the next one likelier.

The rates are made up for the example.
"""

import numpy as np

from approximations import solve
from kernels import Intensity
from statespaces import FiniteSpace
from valuation import DefaultableClaim, par_spread

ratings = Intensity.from_rates(
    FiniteSpace(["A", "B", "C", "default"]),
    {
        ("A", "B"): 0.08,
        ("B", "A"): lambda t, u: 0.06 * (1 - np.exp(-u)),
        ("B", "C"): lambda t, u: 0.07 * (1 + 3 * np.exp(-u)),
        ("C", "B"): 0.1,
        ("B", "default"): 0.01,
        ("C", "default"): lambda t, u: 0.1 * (1 + 2 * np.exp(-u)),
    },
)
bond = DefaultableClaim(5, default="default", recovery=0.4)

print("years rated B   price      spread     swap premium")
for years in (0, 1, 5):
    law = solve(ratings, "B", span=(0, 5), duration=years)
    price, spread = (
        bond.price(law, force_of_interest=0.03),
        bond.spread(law, force_of_interest=0.03),
    )
    swap = par_spread(law, default="default", maturity=5, recovery=0.4, force_of_interest=0.03)
    points = [f"{1e4 * own.value:5.1f} bp" for own in (spread, swap)]
    print(f"{years:13}   {price.value:.6f}", *points, sep="   ")
