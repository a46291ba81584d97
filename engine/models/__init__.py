"""The model contract, one module or folder for each model, and the registry."""
