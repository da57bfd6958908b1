"""A study: one user holds every participant's model, and plays a whole round."""
