"""Judging simulators against a recording: which statistics, and how sure their figures are."""
