"""The bench: logs, replay, the hardware-in-the-loop rig and simulation. Its public face is `plumeline-hil`."""
