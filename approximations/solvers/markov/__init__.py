"""The Markov solver, for long tables of rates that ignore the duration."""
