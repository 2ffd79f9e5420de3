"""The equation of one scalar."""
