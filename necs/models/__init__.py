"""Learned and analytic simulators, and their files."""
