"""AC networks. `tables` describes one, `assembly` stamps its `parts` and `lines`, and `simulation` runs it."""
