"""What is known of a flight besides its vector: its conditions, and who flew where and when."""
