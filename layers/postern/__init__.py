"""Postern's logic: the Lambda layer, a package per subject."""

__version__ = "0.1.0"
