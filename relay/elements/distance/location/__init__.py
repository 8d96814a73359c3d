"""Locating a fault on an AC line from its impedance. All of it runs off the sample path."""
