"""The Area Service Register: which server holds which Augmented Areas."""
