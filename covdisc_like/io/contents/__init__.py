"""What a file holds, whatever its format, and the steps that all formats share."""
