"""What the routes of every caller share: fields, limits, authentication and errors."""
