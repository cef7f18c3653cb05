"""From a recording to the scenario of its demand."""
