"""The machine that the daemon runs on: sockets, systemd, the log and the metrics."""
