"""A lab's recordings and hand-made tables: who wore each sensor, and where."""
