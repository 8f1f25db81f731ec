"""Jumps and kinks in different variables, added together."""
