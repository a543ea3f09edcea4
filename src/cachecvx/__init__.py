"""cachecvx."""
