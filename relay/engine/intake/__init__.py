"""From blocks to the rings of samples that the elements step through."""
