"""What a diffusion or a capacity that depends on u needs beyond its formula."""
