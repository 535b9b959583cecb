"""What calls return: certificates, candidates, and their reports and pictures."""
