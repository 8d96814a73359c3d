"""A module for each outside model that can be turned into Relay's own files."""
