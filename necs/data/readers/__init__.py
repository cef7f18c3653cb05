"""From files of tracks, as users have them, to tables in seconds and metres."""
