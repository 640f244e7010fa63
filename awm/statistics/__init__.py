"""Counts, sums and means of objects, in groups."""
