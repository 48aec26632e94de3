"""The scheme of Rundell and Zhang."""
