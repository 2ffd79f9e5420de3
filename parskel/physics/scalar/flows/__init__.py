"""The velocities that carry u: stated by the user, or the flux of a solution."""
