"""What each stage of a lab protocol amounted to."""
