"""Running the code blocks of the manual."""
