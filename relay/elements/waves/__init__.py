"""Travelling waves on DC links and AC lines."""
