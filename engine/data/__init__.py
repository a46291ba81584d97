"""The (time, site) data model, its geometry and its time steps."""
