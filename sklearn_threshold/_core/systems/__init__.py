"""Several equations that share their regressors and their thresholds."""
