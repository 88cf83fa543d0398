"""Implements `repair`, which follows the advice of `diagnose` until the model passes."""
