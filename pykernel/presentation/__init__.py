"""What a fit tells its user, in words and tables."""
