"""From a linear system with expectations to the process that solves it, over a batch of parameters."""
