"""Distance protection and impedance-based location on AC lines."""
