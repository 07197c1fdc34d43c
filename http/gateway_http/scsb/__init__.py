"""The routes that SCSB calls."""
