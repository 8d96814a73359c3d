"""After a fault: from a window of samples to a distance."""
