"""The equations that condensation leaves on the faces."""
