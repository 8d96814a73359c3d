"""The protections of a 12-pulse pole's valves."""
