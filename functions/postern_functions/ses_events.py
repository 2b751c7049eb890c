"""From SQS: what SES says became of a mail."""

from postern.aws.clients import Aws
from postern.outbound.ses_events import SesEvents
from postern.telemetry import logged

handler = logged("ses_events")(SesEvents(Aws()).handle)
