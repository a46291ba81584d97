"""What one browser tab knows and is doing. Pages read and set the store, and nothing else."""
