"""What the code runs on: memory, threads and any cluster. Also progress and the version."""
