"""What an operator does to a deployment: examine it, recover its dead letters, and listen for it."""
