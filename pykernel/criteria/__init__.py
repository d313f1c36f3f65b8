"""Criteria: each scores an observed process against data, and knows nothing of models."""
