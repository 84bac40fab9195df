"""What a sample's dates say about the time that each return spans, and about the steps ahead."""
