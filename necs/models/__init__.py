"""Learned and analytic simulators."""
