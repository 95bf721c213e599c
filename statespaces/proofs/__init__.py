"""Arithmetic whose results are proved: it trusts IEEE 754 for + − × / √, and nothing else."""
