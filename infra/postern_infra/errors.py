class CannotSynthesise(Exception):
    """The message says what to mend, so it is shown without a traceback."""
