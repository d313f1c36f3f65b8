"""Dynare's language: from a .mod file, with its macros and lines of MATLAB, to equations."""
