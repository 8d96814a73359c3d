"""From the names that users give to settings, scenarios, records and plugins."""
