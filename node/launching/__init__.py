"""Starts nodes and NATS servers as child processes, on free ports."""
