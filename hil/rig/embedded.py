"""`python -m hil.rig.embedded PORT`: the embedded MQTT 3.1.1 broker, open to anyone on loopback, until killed."""

import asyncio
import sys

from hil.rig.ports import LOOPBACK


async def serve(port: int) -> None:
    from amqtt.broker import Broker

    listeners = {"default": {"type": "tcp", "bind": f"{LOOPBACK}:{port}"}}
    plugins = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}
    await Broker({"listeners": listeners, "plugins": plugins}).start()
    await asyncio.Event().wait()


if __name__ == "__main__":
    asyncio.run(serve(int(sys.argv[1])))
