"""The parts of the step from store format 1 to 2. None imports today's records or tables."""
