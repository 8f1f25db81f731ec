"""The threshold model with fixed effects (Hansen, 1999)."""
