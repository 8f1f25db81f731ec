"""The ways to a confidence set, a file for each."""
