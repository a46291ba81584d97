"""The conventions of single agencies' files."""
