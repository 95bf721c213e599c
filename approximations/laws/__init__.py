"""The `Law` that a user queries, and the `Solution` behind it that a solver implements."""
