"""The web console: static files, and what a browser needs to know to use them."""
