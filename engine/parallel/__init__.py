"""Where work runs: in threads, in other processes, or on a cluster."""
