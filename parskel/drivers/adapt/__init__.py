"""The steps of adaptive refinement."""
