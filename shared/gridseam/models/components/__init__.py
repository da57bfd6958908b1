"""The devices and rules of a grid model. Each adds its own columns and rows."""
