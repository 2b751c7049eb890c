"""The three government APIs, called with the caller's own token."""
