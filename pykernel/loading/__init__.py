"""From names and stored descriptions to models."""
