"""Compiled steps over arrays that the caller owns. No I/O and no settings."""
