"""The daemon around the engine.

A reading goes from a driver's thread into the inbox of `inputs`, and the tick in `loop` takes it to the engine. The
events go to `publisher`, which puts them in the `outbox`, has the `saver` write them to the `state_file`, and then lets
the `courier` take them over the `uplink`.

All decisions are made on the main thread, which never waits for a port, the network or the disk. Whatever can block
runs in a `worker`, and answers through the `mailbox`.
"""
