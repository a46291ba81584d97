"""Krigeboard's dashboard and command line. All statistics are in the package ``engine``."""
