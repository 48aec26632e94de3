"""p is 1 on a star-shaped set."""
