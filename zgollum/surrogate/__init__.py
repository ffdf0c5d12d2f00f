"""What was learned, as arrays: fractions g, shapes S and yields; and the stored format."""
