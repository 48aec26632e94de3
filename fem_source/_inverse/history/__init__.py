"""The kinds of q, and the searches for them."""
