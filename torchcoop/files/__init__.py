"""Users' own data: tables of measured gains, and recordings of received samples."""
