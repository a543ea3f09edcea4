"""Optimisation machinery that knows nothing of caching."""
