"""Slow work in other processes, and its share of the processor."""
