"""Plays recorded tracks to a location service."""
