"""What an offer hides, what hiding costs, and what a reader can still find."""
