"""The `[broker]` and `[input.*]` tables, and the keys of `[[sensor]]` that say where its readings come from."""

from pathlib import Path
from typing import Annotated, Literal

from msgspec import Meta

from drivers.table import Port, PositiveSeconds, Table


class Broker(Table, frozen=True, kw_only=True):
    """How to reach an MQTT broker. The port defaults to 1883, or 8883 with TLS."""

    host: Annotated[str, Meta(min_length=1)] = "127.0.0.1"
    port: Port | None = None
    client_id: str | None = None
    keepalive_s: PositiveSeconds = 15.0
    username: str | None = None
    password_file: Path | None = None
    password_credential: str | None = None
    tls: bool = False
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None


class SerialInput(Table, frozen=True, kw_only=True):
    """A serial port or serial device server."""

    type: Literal["serial"] = "serial"
    port: str
    baud: Annotated[int, Meta(gt=0)] = 9600
    format: Literal["csv", "keyvalue", "json"] = "csv"


class MqttInput(Table, frozen=True, kw_only=True):
    """Topics on `[broker]`, or on a broker of the input's own."""

    type: Literal["mqtt"] = "mqtt"
    broker: Broker | None = None


InputSettings = SerialInput | MqttInput
INPUT_TYPES: dict[str, type[InputSettings]] = {"serial": SerialInput, "mqtt": MqttInput}


class Channel(Table, frozen=True, kw_only=True):
    """One sensor as its driver sees it."""

    name: str
    input: str | None = None
    field: Annotated[int, Meta(ge=1)] | str | None = None
    topic: str | None = None
