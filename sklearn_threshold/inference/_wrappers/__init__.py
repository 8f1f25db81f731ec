"""Pipelines, searches and other wrappers around a threshold estimator."""
