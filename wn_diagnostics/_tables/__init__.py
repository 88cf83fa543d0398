"""Reads the user's tables: their values, their dates and their seasonal periods."""
