"""DC networks. `tables` describes one, `load_flow` finds its start, and `simulation` stamps and runs it."""
