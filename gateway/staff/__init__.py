"""What library staff can do, whether by API, console or command line."""
