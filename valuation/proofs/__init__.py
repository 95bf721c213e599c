"""Present values with proved bounds.

The certified masses are integrated against each leg. By Duhamel's formula, the true value differs
from that by at most the residual, weighed by the most that the leg is still worth from any state.
"""
