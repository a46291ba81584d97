"""Monitoring network design: where to add sites, and which sites add least."""
