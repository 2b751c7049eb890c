"""What runs on a person's own machine: sandbox, command line, client and pytest plugin."""
