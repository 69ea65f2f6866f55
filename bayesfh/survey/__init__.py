"""The survey's side: its design, direct estimates, and their variances."""
