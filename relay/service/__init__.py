"""The engine on sockets: control, journal and fault recorder."""
