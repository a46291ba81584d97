"""The one path from data to an answer: the data check, the run, and what it found."""
