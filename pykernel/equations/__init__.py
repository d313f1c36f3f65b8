"""From equations in text to a solved process: reading, linear forms, the first-order system, the solver."""
