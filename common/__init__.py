"""What the center and the sites agree on."""
