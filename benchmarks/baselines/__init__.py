"""The methods that gridseam is compared with. They share its models, and none of its solving code."""
