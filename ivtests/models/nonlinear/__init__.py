"""Instrumental variables for a nonlinear mean."""
