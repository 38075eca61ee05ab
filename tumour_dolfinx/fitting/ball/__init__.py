"""The ball's own solver: its equations in one dimension, which a fit can afford."""
