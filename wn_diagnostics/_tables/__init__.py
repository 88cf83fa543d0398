"""Tables as people have them: their values, their dates and their periods."""
