"""The built-in models. Each is an ordinary problem file."""
