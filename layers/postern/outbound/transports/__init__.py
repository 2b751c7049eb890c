"""The ways a mail leaves: a module for each, behind `base.Transport`."""
