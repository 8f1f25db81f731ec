"""What SETAR and the systems share for a forecast."""
