"""Christiano (1985): Taylor's staggered contracts and the timing interval."""
