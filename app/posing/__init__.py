"""From what the user names to a problem on each mesh."""
