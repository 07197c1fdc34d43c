"""What a library offers to each central, and what that central last accepted."""
