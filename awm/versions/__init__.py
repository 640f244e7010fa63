"""Static objects in time: when something held (valid time), and when a server knew it (transaction time)."""
