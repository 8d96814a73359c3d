"""Fault simulators."""
