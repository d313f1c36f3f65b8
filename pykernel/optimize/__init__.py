"""The optimiser. It advances a batch of problems in lock step, and knows nothing of likelihoods."""
