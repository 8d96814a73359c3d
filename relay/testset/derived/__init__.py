"""The plan that follows from a relay's settings. Expected values come from the settings' formulas, and never from the
elements' code, so that a test can fail."""
