"""The solvers. The forward ones each give a `Solution`."""
