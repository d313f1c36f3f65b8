"""Results on their way out of Python: saved as JSON, or as CSV, LaTeX and HTML."""
