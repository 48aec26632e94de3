"""p is a compact source, down to a point."""
