"""The Explore pages: what happens where and when? All share one selection."""
