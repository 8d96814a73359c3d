"""Settings and blocks in, events out. No sockets, no files, no wall clock."""
