"""The limit of the scheme as γ grows, solved to a tolerance."""
