"""What a record shows, with no settings."""
