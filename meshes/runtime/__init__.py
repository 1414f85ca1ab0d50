"""What all layers need and none is about: errors, messages between ranks, the compile cache."""
