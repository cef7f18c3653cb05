"""From files to cleaned, resampled and split segments."""
