"""From flux to its source."""
