"""The steps of a round: offer, clear, judge, certify and settle. Models come from `ModelSpec.load`.

A study, the agent and the coordinator all call these. The services add only transport, storage and time.
"""
