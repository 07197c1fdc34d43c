"""The daemon. Its public interface is the command, the configuration and the routes."""
