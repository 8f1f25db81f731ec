"""`SETAR`: one series, fitted by any regressor on its lags."""
