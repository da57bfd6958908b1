"""The agent service: projects a private model and dispatches it at the setpoint."""
