"""What time means for a store of any kind: reading the past, changing periods, and forgetting."""
