"""What sensors can see, and where to put them."""
