"""Monte Carlo studies and the bootstrap: many simulated samples, fitted along the batch axis."""
