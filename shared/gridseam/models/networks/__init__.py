"""The networks that join the components of a model."""
