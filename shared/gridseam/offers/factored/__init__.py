"""The offer as anonymous steps and the limits that can bind."""
