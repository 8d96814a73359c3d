"""The results of sweeps and studies."""
