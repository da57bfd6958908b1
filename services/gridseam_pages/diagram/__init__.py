"""The picture of areas and ties, laid out here and drawn as SVG."""
