"""What is shown of a record, or of a folder of them: its story, its plots and its tables."""
