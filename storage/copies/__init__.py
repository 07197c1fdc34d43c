"""Backing a store up, and moving it to another database."""
