"""`ariete flash`: builds a board's files and uploads them."""
