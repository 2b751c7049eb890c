"""Addresses that refuse mail on purpose, with a chosen SMTP error."""
