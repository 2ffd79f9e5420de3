"""The terms of the equations, one to a file."""
