"""Calling a function on stand-ins, to record what it computes."""
