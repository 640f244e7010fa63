"""Instants, and motion between them."""
