"""Slow, plain versions of what the package does fast, each by another route."""
