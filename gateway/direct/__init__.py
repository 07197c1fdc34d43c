"""Requests whose caller waits for the ILS: those of SCSB and of vxws clients."""
