"""What every other package shares: sites, recordings, crowds, simulators and the rollout."""
