"""Any linear program to its equivalent projection. Knows nothing of grids."""
