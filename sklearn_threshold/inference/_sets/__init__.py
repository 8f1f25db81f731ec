"""What a fitted confidence set keeps, and computes without the data."""
