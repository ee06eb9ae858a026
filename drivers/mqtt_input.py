"""`type = "mqtt"`: sensors that publish to a broker. Each topic has a rate limit of its own."""

import threading
import time
from collections.abc import Sequence

from paho.mqtt.matcher import MQTTMatcher

from drivers.broker import BrokerLink, Message
from drivers.decoders.outcome import UnreadableError
from drivers.decoders.payload import PayloadDecoder
from drivers.outlet import Outlet
from drivers.rate import RateLimit
from drivers.settings import Broker, Channel


class Subscription:
    def __init__(self, channels: Sequence[Channel], tick_s: float) -> None:
        self.sensors = [channel.name for channel in channels]
        self.decoder = PayloadDecoder(channels)
        self.limit = RateLimit(tick_s)


class MqttDriver:
    def __init__(
        self, broker: Broker, client_id: str, channels: Sequence[Channel], outlet: Outlet, tick_s: float
    ) -> None:
        self.counters = outlet.counters
        self._outlet = outlet
        topics = list(dict.fromkeys(channel.topic for channel in channels if channel.topic))
        self._subscriptions = MQTTMatcher()  # type: ignore[no-untyped-call]
        for topic in topics:
            self._subscriptions[topic] = Subscription([each for each in channels if each.topic == topic], tick_s)
        self._link = BrokerLink(
            broker,
            client_id,
            topics=topics,
            on_message=self._on_message,
            on_connect=self._on_connect,
            on_problem=outlet.problem,
        )

    def run(self, stop: threading.Event) -> None:
        self._link.run(stop)

    def _on_connect(self) -> None:
        self.counters["connects"] += 1

    def _on_message(self, message: Message) -> None:
        for subscription in self._subscriptions.iter_match(message.topic):  # type: ignore[no-untyped-call]
            if not subscription.limit.admit(1, time.monotonic()):
                self.counters["rate_limited"] += 1
                continue
            try:
                outcomes = subscription.decoder.decode(message.payload, retained=message.retained, utc_s=time.time())
            except UnreadableError as error:
                self.counters["unreadable"] += 1
                self._outlet.explain(message.payload, subscription.sensors, str(error))
            else:
                self._outlet.deliver(message.payload, outcomes)
