"""Simple, ordinary and universal kriging, global or with the most correlated neighbours."""
