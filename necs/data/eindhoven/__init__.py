"""The 60 days of Eindhoven Centraal (Pouw et al.), which are too large for memory."""
