"""What differs from one process or machine to the next: devices, workers, signals and hashes."""
