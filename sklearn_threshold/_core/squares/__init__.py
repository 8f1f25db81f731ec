"""Problems whose criterion is a sum of squares, and their sweeps."""
