"""What the code runs on: a machine, a container or a cluster."""
