"""Calling a function on numbers: to check its graph, or in the place of one."""
