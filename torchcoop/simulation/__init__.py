"""Counting errors until the answer is precise enough."""
