"""Sargent (1978): the demand for straight-time and overtime labor."""
