import os
import sys

from postern_local.client import ClientError, Postern

with Postern(os.environ["POSTERN_URL"], os.environ["POSTERN_TOKEN"]) as postern:
    try:
        sent = postern.messages.send(
            ppsn="1234567T",
            date_of_birth="1985-03-14",
            subject="Your application",
            text="The decision is attached.",
            files=["decision.pdf"],
        )
    except ClientError as error:
        sys.exit(f"{error.code}: {error}")
    for event in postern.messages.history(sent.message_id):
        sys.stdout.write(f"{event.event_type} {event.event_status}\n")
