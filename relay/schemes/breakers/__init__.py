"""Breaker control: tripping, auto-reclosing (79), breaker failure (50BF) and the synchronism check (25)."""
