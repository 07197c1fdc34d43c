"""Record contribution: from a library's MARC export to a central's union catalogue."""
