"""The back end for an ILS that speaks SIP2."""
