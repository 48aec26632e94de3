"""p is known."""
