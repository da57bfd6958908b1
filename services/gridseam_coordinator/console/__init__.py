"""The pages under /console."""
