"""Crowd models given by formulas."""
