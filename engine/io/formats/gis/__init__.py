"""GIS files, opened from memory in such a way that none can lead to another file or an address."""
