"""The real handlers, run on one machine against stand-ins for everything outside."""
