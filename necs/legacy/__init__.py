"""All that exists only for an earlier release. Only the loading of files and presets imports it."""
