"""The solvers. Each forward one is a subclass of `Solution`, which says how to add another."""
