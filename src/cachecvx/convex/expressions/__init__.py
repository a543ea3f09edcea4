"""cvxpy expressions at a point: values, derivatives and domains."""
