"""The continuous threshold model (Hansen, 2017)."""
