"""What is kept on disk: WFDB records, archives, recordings and the outbox."""
