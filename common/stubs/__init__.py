"""Code generated from proto/ by `make stubs`."""
