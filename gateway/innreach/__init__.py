"""What an INN-Reach central asks of us, and the catalogue that we give it."""
