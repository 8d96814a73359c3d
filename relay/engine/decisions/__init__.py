"""Trips that are decided on a window of both ends' samples, and not sample by sample."""
