"""Record files: one module per format."""
