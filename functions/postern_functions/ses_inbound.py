"""A mail that SES's receipt rule has written to S3."""

from postern.aws.clients import Aws
from postern.inbound.ses import SesFront
from postern.telemetry import logged

handler = logged("ses_inbound")(SesFront(Aws()).handle)
