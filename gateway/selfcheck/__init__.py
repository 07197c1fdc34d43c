"""The SIP2 server for kiosks and sorters: a relay to the ILS that notices what goes by."""
