"""Overcurrent, overvoltage, undervoltage and unbalance."""
