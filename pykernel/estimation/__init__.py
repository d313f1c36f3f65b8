"""From a model, data and a criterion to results."""
