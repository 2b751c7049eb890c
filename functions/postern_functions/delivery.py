"""From SQS: try a message's recipients that are due."""

from postern.aws.clients import Aws
from postern.outbound.delivery import Delivery
from postern.telemetry import logged

handler = logged("delivery")(Delivery(Aws()).handle)
