"""The exact solution on a disc."""
