"""A participant's agent: it keeps the private model, offers its projection, and checks each setpoint."""

import logging

logging.getLogger(__name__).addHandler(logging.NullHandler())
