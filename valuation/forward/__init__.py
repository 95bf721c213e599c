"""Values from a law or from simulated paths: one start, any contract."""
