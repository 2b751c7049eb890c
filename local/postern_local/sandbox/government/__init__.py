"""Stand-ins for the token issuer and the profile, upload and messaging APIs, quirks included."""

from .app import Government
from .citizens import (
    ANN,
    AOIFE,
    BOUNCING,
    DISABLED,
    JOANN,
    OPTED_OUT,
    SAMPLES,
    SEAN,
    TWINS,
    UNRELATED,
    Citizen,
)
from .faults import Fault
from .front_desk import Exchange
from .messages import Letter
from .personas import OTHER_OFFICE, PERSONAS, SAMPLE_OFFICE
from .upload_api import EICAR

__all__ = [
    "ANN",
    "AOIFE",
    "BOUNCING",
    "DISABLED",
    "EICAR",
    "JOANN",
    "OPTED_OUT",
    "OTHER_OFFICE",
    "PERSONAS",
    "SAMPLES",
    "SAMPLE_OFFICE",
    "SEAN",
    "TWINS",
    "UNRELATED",
    "Citizen",
    "Exchange",
    "Fault",
    "Government",
    "Letter",
]
