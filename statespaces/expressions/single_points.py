"""# ALIAS of `sampling.places` (quietly) and `sampling.strict_numbers` (plain, strictly)."""

from statespaces.expressions.sampling.places import quietly
from statespaces.expressions.sampling.strict_numbers import plain, strictly

__all__ = ["plain", "quietly", "strictly"]
