"""The self-tuner: an estimate is a proposal, and a supervisor decides whether it may drive."""
