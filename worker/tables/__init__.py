"""Reading a site's file."""
