"""Finding a table's columns, and checking what they hold."""
