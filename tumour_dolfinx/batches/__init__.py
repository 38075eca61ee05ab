"""Many independent runs: side by side, and each done only once."""
