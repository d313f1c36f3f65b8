"""From equations in text to a linear system: the grammar, and the evaluation of its trees."""
