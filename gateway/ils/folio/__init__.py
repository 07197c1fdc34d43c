"""The back end for FOLIO's REST API."""
