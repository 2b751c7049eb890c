"""The refusals that a chaos address can give: RFC 5321's, and those that later RFCs added."""

from enum import IntEnum
from typing import Self


class SmtpCode(IntEnum):
    """A standard SMTP error reply. GET /v1/smtp-codes gives their meanings."""

    enhanced: str
    text: str
    meaning: str

    def __new__(cls, code: int, enhanced: str = "", text: str = "", meaning: str = "") -> Self:
        member = int.__new__(cls, code)
        member._value_, member.enhanced, member.text, member.meaning = code, enhanced, text, meaning
        return member

    CLOSING = 421, "4.3.2", "Service not available, closing channel", "The server hangs up."
    BUSY = 450, "4.2.1", "Mailbox unavailable, try again later", "The mailbox is busy, or greylisting."
    LOCAL_ERROR = 451, "4.3.0", "Local error in processing", "The server had a passing fault."
    NO_STORAGE = 452, "4.3.1", "Insufficient system storage", "The server is out of room for now."
    AUTH_UNAVAILABLE = 454, "4.7.0", "Temporary authentication failure", "Sign-in or TLS is down."
    CANNOT_ACCOMMODATE = 455, "4.5.4", "Unable to accommodate parameters", "An option cannot be met now."
    UNRECOGNISED = 500, "5.5.2", "Syntax error, command unrecognised", "The command made no sense."
    BAD_ARGUMENTS = 501, "5.5.4", "Syntax error in parameters", "The command's arguments are wrong."
    NOT_IMPLEMENTED = 502, "5.5.1", "Command not implemented", "The server lacks the command."
    BAD_SEQUENCE = 503, "5.5.1", "Bad sequence of commands", "The commands came in the wrong order."
    NO_SUCH_PARAMETER = 504, "5.5.4", "Command parameter not implemented", "The server lacks an option."
    NO_MAIL_HERE = 521, "5.3.2", "Host does not accept mail", "The server never takes mail."
    AUTH_REQUIRED = 530, "5.7.0", "Authentication required", "The sender must sign in first."
    AUTH_FAILED = 535, "5.7.8", "Authentication credentials invalid", "The password was wrong."
    NO_MAILBOX = 550, "5.1.1", "Mailbox unavailable", "There is no such mailbox: a hard bounce."
    NOT_LOCAL = 551, "5.1.6", "User not local", "The mailbox has moved."
    OVER_QUOTA = 552, "5.2.2", "Exceeded storage allocation", "The mailbox is full."
    BAD_MAILBOX_NAME = 553, "5.1.3", "Mailbox name not allowed", "The address is malformed."
    FAILED = 554, "5.0.0", "Transaction failed", "The mail was refused, as spam might be."
    BAD_PARAMETERS = 555, "5.5.4", "Parameters not recognised", "An envelope option is unknown."
    NULL_MX = 556, "5.1.10", "Domain does not accept mail", "The domain takes no mail."
