"""Fetching public data sets, and finding them again."""
