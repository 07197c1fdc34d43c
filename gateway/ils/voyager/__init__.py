"""The back end for Voyager's web services (vxws)."""
