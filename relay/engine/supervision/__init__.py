"""Watching the channels and the wiring, beside the elements."""
