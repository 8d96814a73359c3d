"""Real-time simulators' own socket formats, and the bridge between them and a relay."""
