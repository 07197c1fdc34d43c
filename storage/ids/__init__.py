"""The ids by which brokers name an ILS's items and patrons."""
