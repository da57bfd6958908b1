"""pypowsybl networks, live or saved as PSS/E RAW, CGMES, UCTE or XIIDM."""
