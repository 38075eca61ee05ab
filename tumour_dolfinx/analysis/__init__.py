"""What a user does with a run that has ended."""
