"""Hand a letter to the messaging API at most once, although that API cannot tell a repeat from a new one."""

import time
from collections.abc import Iterator
from datetime import datetime, timedelta

from postern import clock
from postern.deadline import Deadline
from postern.errors import Forbidden, InvalidRequest, PosternError, Unavailable
from postern.gateway.downstream.calls import CallFailed
from postern.gateway.downstream.messaging import LATEST, Letter, MessagingApi, instant
from postern.gateway.errors import RecipientNotFound
from postern.telemetry import log

PAGE_SIZE = 100
CLOCK_SKEW = timedelta(seconds=2)
# A proxy's 502 or 504 can arrive a moment before the service behind it commits.
SECOND_LOOK_SECONDS = 0.25
WATCH_SECONDS = 1.0
# A 400 is about the citizen's consent or status; faults in the request itself are 422.
REFUSALS: dict[int, type[PosternError]] = {400: Forbidden, 404: RecipientNotFound, 422: InvalidRequest}


class OutcomeUnknown(Unavailable):
    """The message may have been sent, so its files stay and it is not sent again."""


class _CannotTell(Exception):
    pass


def dispatch(messaging: MessagingApi, letter: Letter, settle_by: Deadline) -> str:
    """The message's id. Any error but OutcomeUnknown means that nothing was sent."""
    began = clock.now()

    def attempt() -> str:
        try:
            return messaging.send_once(letter)
        except CallFailed as failure:
            if failure.may_have_worked and (found := _settle(messaging, letter, began, failure, settle_by)):
                log("send_settled", messageId=found, errorStatus=failure.status)
                return found
            raise

    try:
        return messaging.retrying(attempt)
    except CallFailed as failure:
        raise failure.explain(REFUSALS.get(failure.status), outcome="not_sent") from None


def _settle(
    messaging: MessagingApi, letter: Letter, began: datetime, failure: CallFailed, settle_by: Deadline
) -> str | None:
    """The id of the message that the failed call made after all, or None if it is safe to send again."""
    # After our own timeout the request may still be running, so finding nothing proves nothing.
    still_running = bool(failure.no_reply and failure.no_reply.timed_out)
    try:
        for _ in _watch(messaging.deadline) if still_running else _look_twice():
            if found := _find(messaging.until(settle_by), letter, began):
                return found
        if not still_running and failure.status >= 500:
            return None
    except (CallFailed, _CannotTell, ValueError):
        pass
    raise OutcomeUnknown(
        "The messaging API's answer was lost, and the message may have been sent. "
        "Look in GET /v1/messages/events before sending it again.",
        {
            "outcome": "unknown",
            "attachmentsKept": True,
            "recipientId": letter.recipient_id,
            "attachmentIds": letter.attachment_ids,
        },
        status=failure.status if failure.transient else 502,
    )


def _look_twice() -> Iterator[None]:
    yield
    time.sleep(SECOND_LOOK_SECONDS)
    yield


def _watch(deadline: Deadline) -> Iterator[None]:
    yield
    while deadline.remaining:
        time.sleep(min(WATCH_SECONDS, deadline.remaining))
        yield


def _find(messaging: MessagingApi, letter: Letter, began: datetime) -> str | None:
    # An immediate letter's `scheduleAt` is this request's own millisecond, so it needs no trust in clocks.
    is_marked = letter.schedule_at != letter.message.scheduled_at
    doubtful = False
    for message_id, is_exact in _lookalikes(messaging, letter):
        events = messaging.history(message_id)
        created = next((event for event in events if "plainText" in event.data), None)
        if created is None:
            doubtful = True
        elif created.data["plainText"].strip() == letter.message.plain_text_body.strip():
            created_at = instant(created.created_at)
            if created_at >= began or (is_marked and is_exact):
                return message_id
            doubtful = doubtful or created_at >= began - CLOCK_SKEW
    if doubtful:
        raise _CannotTell
    return None


def _lookalikes(messaging: MessagingApi, letter: Letter) -> Iterator[tuple[str, bool]]:
    """Messages with the letter's recipient, subject and time, and whether the time is exactly its own."""
    day, margin = letter.schedule_at.date(), timedelta(days=1)
    wanted = clock.iso(letter.schedule_at)
    offset = 0
    while True:
        rows, _ = messaging.latest_events(
            day - margin,
            min(day, LATEST - margin) + margin,
            recipientId=letter.recipient_id,
            limit=PAGE_SIZE,
            offset=offset,
        )
        for row in rows:
            shown = clock.iso(instant(row.scheduled_at))
            # The contract does not promise that milliseconds are kept.
            if row.subject == letter.message.subject and shown in (wanted, f"{wanted[:-4]}000Z"):
                yield row.message_id, shown == wanted
        if len(rows) < PAGE_SIZE:
            return
        offset += PAGE_SIZE
