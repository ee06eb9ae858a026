"""The engine, its configuration and messages, and the daemon around them.

The public Python names are those in the `__all__` of `gateway.config` and `gateway.engine`.
"""
