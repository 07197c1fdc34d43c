"""The daemon. Its public interface is the command, the configuration and the routes."""

VERSION = "1.0.0"  # packaging reads it from here
