"""What an element is, the registry of types, and a folder for each family."""
