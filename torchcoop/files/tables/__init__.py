"""Readers that turn a table of measured gains, in any usual file format, into power gains."""
