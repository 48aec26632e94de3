"""What a source is expected to look like. The recoveries and the placement share it."""
