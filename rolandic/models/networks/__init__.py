"""Models trained by gradient descent, one per file."""
