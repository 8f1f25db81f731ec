"""Estimators with instruments: IV, and the structural threshold regression."""
