"""From a layer's path to plain files on disk, and what kind each is. Start at `resolve.py`."""
