"""Seeded Monte Carlo simulations of Poisson networks. They share no formula with the models."""
