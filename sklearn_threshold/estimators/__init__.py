"""The estimators. Import them from the top-level package."""
