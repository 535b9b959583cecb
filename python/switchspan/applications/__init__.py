"""Discovery and certification together, on separate rows."""
