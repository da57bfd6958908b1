"""What outlasts a round: the network, its members, their tokens and the schedule."""
