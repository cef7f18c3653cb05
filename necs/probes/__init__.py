"""Virtual experiments on simulators. They return tables and draw nothing."""
