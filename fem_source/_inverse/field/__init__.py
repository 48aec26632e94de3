"""p is any smooth field."""
