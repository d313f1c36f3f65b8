"""What can be learnt from a model at some parameters: tests, predictions, timing and identification."""
