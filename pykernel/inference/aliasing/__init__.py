"""Whether another point of the parameter space looks the same once it is sampled."""
