"""Smooth transitions between two regimes (Terasvirta, 1994)."""
