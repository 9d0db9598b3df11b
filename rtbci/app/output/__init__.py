"""What commands print: tables, descriptions and progress."""
