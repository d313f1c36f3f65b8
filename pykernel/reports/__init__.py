"""Tables and figures, among them the replications of the papers."""
