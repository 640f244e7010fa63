"""Co-location rules: which kinds of place occur together (Shekhar and Huang, SSTD 2001)."""
