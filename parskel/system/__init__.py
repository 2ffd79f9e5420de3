"""From local matrices to the face system and back, in the same way for every method."""
