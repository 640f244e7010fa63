"""Objects that move, and the queries that follow them."""
