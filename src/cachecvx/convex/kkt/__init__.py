"""Residuals and multipliers of the KKT conditions, for any cvxpy problem."""
