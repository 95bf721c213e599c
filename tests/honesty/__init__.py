"""Random models with independent references, to test that no bound is below the true error."""
