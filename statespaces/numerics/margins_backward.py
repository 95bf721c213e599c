"""Safety factors of the backward solver."""

# On the largest sampled exit rate, as the rate of a Poisson process with more jumps than a path.
# The samples are few, and miss the top of a peak or a pole.
RATE_ALONG_AN_ORBIT = 1.5
