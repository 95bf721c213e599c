"""Choosing the rates: as the best feedback (`optimal`), or the best within a `family`."""
