"""What is in force by the coordinator's records, and what is wrong with it."""
