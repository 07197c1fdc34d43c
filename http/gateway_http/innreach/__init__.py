"""The routes that an INN-Reach central calls."""
