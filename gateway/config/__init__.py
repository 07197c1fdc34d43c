"""The configuration file: its keys (`model`) and how it is read (`load`)."""
