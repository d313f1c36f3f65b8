"""How each series was recorded. Sampling maps a process to the process that is observed."""
