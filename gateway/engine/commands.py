"""What an operator can ask of the engine. These are also the payloads of the command topic."""

from datetime import datetime
from typing import Annotated

from msgspec import Meta, Struct

Text = Annotated[str, Meta(min_length=1, max_length=128)]


class RefusedError(Exception):
    """A command changed nothing, for the reason given."""


class _Request(Struct, frozen=True, kw_only=True, tag_field="command", forbid_unknown_fields=True, omit_defaults=True):
    """The daemon uses `id` to spot repeats and to address its reply, and refuses a command after `expires`."""

    by: Text
    id: Text | None = None
    expires: Annotated[datetime, Meta(tz=True)] | None = None


class Ack(_Request, frozen=True, kw_only=True, tag="ack"):
    """Acknowledge one leak. Naming it keeps a late command from silencing the next."""

    event: Text


class Reset(_Request, frozen=True, kw_only=True, tag="reset"):
    """End a latched alarm, once its gas has gone."""

    event: Text


class Inhibit(_Request, frozen=True, kw_only=True, tag="inhibit"):
    """Ignore some sensors, or all if none is named, for a time. A duration of 0 ends an inhibit."""

    duration_s: Annotated[float, Meta(ge=0)]
    sensors: tuple[Text, ...] = ()


class Rezero(_Request, frozen=True, kw_only=True, tag="rezero"):
    """Take the present level of some sensors, or all if none is named, as clean air."""

    sensors: tuple[Text, ...] = ()


Command = Ack | Reset | Inhibit | Rezero
