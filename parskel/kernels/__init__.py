"""Compiled loops: how they are built and cached, and the small dense algebra that is made of them."""
