"""Arrays to estimates. Nothing here knows of files or coordinate systems."""
