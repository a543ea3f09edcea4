"""Successive approximation: the driver, the SCA step and the condenser."""
