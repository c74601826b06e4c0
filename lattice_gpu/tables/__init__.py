"""From a file to a table: formats, encodings, headers, and values as people type them."""
