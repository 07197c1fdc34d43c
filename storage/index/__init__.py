"""What search, reports and statistics read instead of a million documents.

A write only marks its transaction as `unindexed`, and `updating` catches up in the background.
Readers take the marked transactions from their documents, so what they see is never behind.
"""
