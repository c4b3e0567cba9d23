"""From IQ to a decision: the one pipeline that the UE daemon, replay and simulation run."""
