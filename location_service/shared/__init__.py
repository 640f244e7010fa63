"""Positions that several processes share through Redis.

Redis holds one log of changes. Every process applies it in order to a table and a history of its own, so all of them
pass through the same states, and answer with the same code as the embedded store does.
"""
