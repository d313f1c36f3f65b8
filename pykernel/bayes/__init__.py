"""Priors, and the sampler of a posterior."""
