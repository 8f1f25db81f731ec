"""A whole study in one call, and the report that it gives."""
