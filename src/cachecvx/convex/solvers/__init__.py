"""Calls to solvers, and what is believed of their answers."""
