"""Measuring a live relay beside its baselines: a bare Python process, and a compiled echo."""
