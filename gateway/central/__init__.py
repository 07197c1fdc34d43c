"""INN-Reach: the calls that a central makes to us, and those that we make to it."""
