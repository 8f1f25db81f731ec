"""Bayes and maximum likelihood (Yu, 2012)."""
