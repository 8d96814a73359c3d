"""Importing the settings of an SEL relay."""

from relay.importers.sel.imported import Imported, from_file, from_record, from_text, unknown_notes
from relay.importers.sel.sheet import is_known

__all__ = ["Imported", "from_file", "from_record", "from_text", "is_known", "unknown_notes"]
