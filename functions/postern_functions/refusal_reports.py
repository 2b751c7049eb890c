"""From SQS: tell a sender, through SES, which recipients were refused."""

from postern.aws.clients import Aws
from postern.inbound.refusal_reports import RefusalReports
from postern.telemetry import logged

handler = logged("refusal_reports")(RefusalReports(Aws()).handle)
