"""One folder a paper: the figures that it publishes, the series that it uses, and our report on it."""
