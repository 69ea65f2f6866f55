"""The HTML report: its content, its prose and its page."""
