"""Entry points and results: checks on input, broadcasting, and the status of every point."""
