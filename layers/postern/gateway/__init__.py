"""A public servant's message to a citizen, through the government's profile, upload and messaging APIs."""
