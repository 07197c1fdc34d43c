"""Our client of an INN-Reach central."""
