"""From draws of the posterior to a result: its intervals, diagnostics and text."""
