"""Building blocks of the pages. Whatever text they are given is shown as text."""
