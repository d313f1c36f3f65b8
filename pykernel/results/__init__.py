"""One fit from start to end, and what it tells its user."""
