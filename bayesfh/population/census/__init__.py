"""A census: its description, its checks, and loading it in parts."""
