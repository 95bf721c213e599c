"""What a graph tells: its ranges, derivatives, breaks, peaks and continuity."""
