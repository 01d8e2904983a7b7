"""A test of the sampler's confidence intervals on random settings whose error rate is known."""
