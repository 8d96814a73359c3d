"""The live relay: the engine with its sockets, its journal and its fault recorder."""
