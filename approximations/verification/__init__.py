"""The inequalities of the paper, measured on a model."""
