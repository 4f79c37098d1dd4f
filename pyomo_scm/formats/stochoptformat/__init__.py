"""StochOptFormat 1 files, checked and read into plain data."""
