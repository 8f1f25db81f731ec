"""Sorted rows, admissible splits, and the search among them. It knows no loss."""
