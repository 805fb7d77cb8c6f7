"""Reads the config: the TOML file that defines a network's tokens and markets."""

from tidebook.node.config.network import (
    DEFAULT_CONFIG,
    Config,
    TokenConfig,
    load_config,
    protected_default,
)

__all__ = ["DEFAULT_CONFIG", "Config", "TokenConfig", "load_config", "protected_default"]
