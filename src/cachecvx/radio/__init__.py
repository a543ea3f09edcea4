"""Networks, popularity and simulation. Nothing here knows of cvxpy."""
