"""Least squares on rows that never meet in one process."""
