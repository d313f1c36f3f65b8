"""What a model implies at a batch of points, however those were found."""
