"""What staff read about many transactions at once: reports and statistics."""
