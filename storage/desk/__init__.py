"""What the staff console keeps: recent scans, and sessions that were signed out."""
