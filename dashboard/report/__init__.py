"""The story of a study, as slides and as one HTML file."""
