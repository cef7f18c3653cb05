"""The 60 days of Eindhoven Centraal (Pouw and others), which are too large for memory."""
