"""How the models of tiers search for, and bound, a global optimum."""
