"""Compass directions: the nine tiles around an object's box, and what can be said and inferred with them."""
