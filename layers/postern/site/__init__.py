"""What needs no token: health, the OpenAPI document and the console's files."""
