"""The federation node: one Source made of many."""
