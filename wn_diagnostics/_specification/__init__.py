"""Models that describe themselves: what they are, which changes they take, and how to refit."""
