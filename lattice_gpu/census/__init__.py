"""From a table to a census: its columns, surveys, stems and outline."""
