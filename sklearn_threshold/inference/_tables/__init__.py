"""What tables say, and how they are printed."""
