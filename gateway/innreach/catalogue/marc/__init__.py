"""Reading MARC exports as they really are, and writing records that any reader accepts."""
