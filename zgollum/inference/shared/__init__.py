"""What all questions share. They import it from here."""
