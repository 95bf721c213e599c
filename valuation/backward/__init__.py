"""Values from the backward equation: one contract, any policy."""
