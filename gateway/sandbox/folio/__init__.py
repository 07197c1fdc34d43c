"""A sandbox FOLIO: its gateway, and the modules that circulation needs."""
