"""From the caller's columns to checked arrays and their roles."""
