"""Random plants, faults and conditions, with their outcomes. The tests and the benchmarks both draw on them."""
