"""Fetching public data sets, and finding them again.

A file gets its name only once its checksum is right, so a repeated download keeps the files that
are whole and goes on with a broken one.
"""
