"""What follows from an estimate: standard errors, tests, profiles and identification."""
