"""Files, the text and settings in them, and the folders that runs write to."""
