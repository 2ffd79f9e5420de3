"""The solve of one linear system."""
