"""The data side of the Explorer: a cache that zooms quickly, and edits that leave the recording alone."""
