"""From draws to estimates, scores and diagnostics."""
