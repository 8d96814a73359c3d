"""Benchmarks. Each figure is taken beside its baseline, interleaved, in one run."""
