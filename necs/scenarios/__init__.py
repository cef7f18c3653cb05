"""Crowds made from a description."""
