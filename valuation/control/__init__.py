"""Choosing the rates."""
