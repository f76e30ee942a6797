"""A guest for each host, and what a script outside them uses to reach them."""
