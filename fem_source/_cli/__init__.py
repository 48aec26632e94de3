"""The fem-source command."""
