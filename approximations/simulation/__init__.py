"""Exact paths of the true process, and their coupling with the approximation."""
