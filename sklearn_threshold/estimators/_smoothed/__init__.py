"""Smoothed least squares (Seo and Linton, 2007)."""
