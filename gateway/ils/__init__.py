"""One interface to an ILS (`interface`), and a back end for each way of reaching one."""
