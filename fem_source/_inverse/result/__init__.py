"""What a recovery found, how sure it is, and how to say so."""
