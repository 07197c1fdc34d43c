"""A sandbox Alma: the calls of its REST API that circulation needs."""
