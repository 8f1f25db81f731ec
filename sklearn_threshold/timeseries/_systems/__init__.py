"""Models of several equations: `TVAR`, `TVECM` and `ThresholdLocalProjection`."""
