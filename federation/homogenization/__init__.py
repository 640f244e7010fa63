"""Finds the representations that stand for one real object, and fuses them."""
