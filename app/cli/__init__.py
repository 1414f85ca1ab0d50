"""The insides of the command line: arguments, signals, exit statuses, and one run."""
