"""The back end for Sierra's REST API."""
