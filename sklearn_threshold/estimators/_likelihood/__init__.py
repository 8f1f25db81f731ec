"""Binary, count, survival and quantile outcomes."""
