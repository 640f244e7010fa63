"""Where objects are kept. `contract` says what a store must do."""
