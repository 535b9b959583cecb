"""From a stream of rows to a certificate."""
