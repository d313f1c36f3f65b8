"""The steps of `read`: a file to cells, cells to a table, and text to dates and numbers."""
