"""Mailboxes: their addresses and members, the messages in them, and reading those."""
