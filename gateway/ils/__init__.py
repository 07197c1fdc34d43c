"""One interface to an ILS (`base`), and a back end for each way of reaching one."""
