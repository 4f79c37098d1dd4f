"""Files that are replaced atomically, and versioned zip files of records."""
