"""Work made of many solves: claims, simulations, sweeps and figures."""
