"""EEBUS as Energy Guard. Only `service`, `link`, `identity` and `mdns` do I/O."""
