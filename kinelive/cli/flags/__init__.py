"""The flags of each command. These modules import nothing heavy, so that help comes at once."""
