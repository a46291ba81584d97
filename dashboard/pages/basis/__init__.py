"""The editor of a basis-function model: its six steps, on the chosen candidate."""
