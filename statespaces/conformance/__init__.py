"""Checking a class of space against the laws that the library relies on."""
