"""The domains and subdomains that Postern receives for, and who may do what in them."""
