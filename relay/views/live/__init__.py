"""The monitors of a running relay, and its journal's shots."""
