"""The test set: it injects a relay as a secondary injection set does, and judges what the relay answers."""
