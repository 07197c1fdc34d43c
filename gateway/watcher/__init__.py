"""Notices what staff do in the ILS's own client: what to look at next, and the look."""
