"""Sweeps over simulated faults, the statistics of their noise, and the choice of a wavelet."""
