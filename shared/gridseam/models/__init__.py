"""A participant's private model as a linear program: its offer, and its dispatch at a setpoint."""
