"""How the gateway stands: checks, status, and the chores that keep it well."""
