"""What a user chooses: the model, the numerics and the schedule, each with its checks."""
