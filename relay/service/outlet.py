"""Publishing events in one numbered sequence, whether the compiled sample path or Python sends them."""

import time
from collections import deque
from collections.abc import Callable, Sequence

import msgpack

from relay.engine.engine import Engine
from relay.service.alarms import Alarms
from relay.service.links import Link
from streams.events import SIGNAL_REQUEST, Event


class Outlet:
    """Each of `listeners` is called with every numbered event, in order, after that event has been sent."""

    def __init__(self, engine: Engine, link: Link, run: int, listeners: Sequence[Callable[[Event], None]]) -> None:
        self._engine, self._link, self._listeners = engine, link, listeners
        self._pack, self._alarms = msgpack.Packer(unicode_errors="replace").pack, Alarms()
        self.run, self.seq = run, 0
        self._unsent_alarms: deque[Event] = deque()
        self._subscriptions: deque[bytes] = deque()
        self._requested: dict[str, None] = {}

    def hear(self) -> None:
        """Give the listeners the events that the sample path has sent, and send the alarms, which it skips."""
        self._catch_up()
        while self._unsent_alarms:
            self.publish([self._unsent_alarms.popleft()])

    def _catch_up(self) -> None:
        for event in self._engine.attend(until=self._link.published()):
            if event["kind"] == "alarm":
                self._unsent_alarms.append(event)
            else:
                event["run"], event["seq"] = self.run, self.seq + 1
                self._note(event)

    def has_subscriptions(self) -> bool:
        """Whether a subscription has changed since `follow_requests`. It does not use the engine."""
        self._subscriptions.extend(iter(self._link.subscription, None))
        return bool(self._subscriptions)

    def follow_requests(self) -> None:
        """Publish the changes of an element's signal for as long as a subscriber asks for it."""
        while self.has_subscriptions():
            change = self._subscriptions.popleft()
            subscribed, topic = change[:1] == b"\x01", change[1:].decode(errors="replace")
            name = topic.removeprefix(SIGNAL_REQUEST)
            if topic.startswith(SIGNAL_REQUEST) and name in self._engine.settings.scheme.numbers:
                if subscribed:
                    self._requested[name] = None
                else:
                    self._requested.pop(name, None)
                self._engine.publish(self._requested)

    def publish(self, events: list[Event]) -> None:
        """Number and send these events. A repeated alarm is held for `release_alarms`."""
        now = time.monotonic()
        self._send([event for event in events if event["kind"] != "alarm" or self._alarms.passes(event, now)])

    def release_alarms(self, now: float) -> None:
        self._send(self._alarms.release(now))

    def offer_status(self, status: Event) -> bool:
        """Send a status. If the sample path has sent an event since it was made, send nothing and return False."""
        return self._link.send_after(self.seq, b"status", self._pack(status), False)

    def acknowledge(self, ack: Event) -> None:
        """Send an ack with the latest event's number. Only the sample thread calls this, so no event can intervene."""
        ack["run"], ack["seq"] = self.run, self.seq
        self._link.send_after(self.seq, b"ack", self._pack(ack), False)

    def _send(self, events: list[Event]) -> None:
        for event in events:
            event["run"], event["seq"] = self.run, self.seq + 1
            while not self._link.send_after(self.seq, event["kind"].encode(), self._pack(event), True):
                self._catch_up()
                event["seq"] = self.seq + 1
            self._note(event)

    def _note(self, event: Event) -> None:
        self.seq += 1
        for listener in self._listeners:
            listener(event)
