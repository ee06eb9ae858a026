"""One TOML file describes one array."""

from gateway.config.array import Config
from gateway.config.load import ConfigError, load_config

__all__ = ["Config", "ConfigError", "load_config"]
