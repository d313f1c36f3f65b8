"""Work shared among threads, processes or a cluster, for studies and posteriors alike."""
