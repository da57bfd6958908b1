"""What an operator's consent does to a model or an offer before anything leaves."""
