"""Search by sketch: approximate retrieval of layouts and of motion (Papadias, Mamoulis and Delis, 2001)."""
