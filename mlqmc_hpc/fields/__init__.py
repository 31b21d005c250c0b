"""Covariances and generators of Gaussian fields."""
