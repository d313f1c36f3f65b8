"""From a model's `Structure` and data to estimates: the problem, its starts and the searches."""
