"""Series on a calendar, their gaps and their lags."""
