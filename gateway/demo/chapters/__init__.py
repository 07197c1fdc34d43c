"""The tour's chapters. Each has `tell(gateway)`, and a line in `gateway.demo.tour`.

A step makes calls through `gateway`, and ends with `gateway.check`. Its claim is all that the
short tour shows, so it must be a sentence that stands alone.
"""
