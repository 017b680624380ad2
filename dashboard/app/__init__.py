"""The web server, which joins the pages and the API behind the access check."""
