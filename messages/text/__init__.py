"""Text as people write it. Config files, data files and error messages share these rules."""
