"""The normal form of a space: sums and products of axes, each a grid beside atoms."""
