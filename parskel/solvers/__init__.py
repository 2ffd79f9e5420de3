"""Solvers of the face system, one preconditioner to a module. None knows which method made the system."""
