"""What is taken to be true of a system and its rows: noise, switching, the law of x, precision."""
