"""# ALIAS of `sampling.places`."""

from statespaces.expressions.sampling.places import numbers_in

__all__ = ["numbers_in"]
