"""The guaranteed bound on the error, from a continuous potential and an equilibrated flux. See docs/estimate.md."""
