"""What the live relay writes to disk: its journal and its fault records."""
