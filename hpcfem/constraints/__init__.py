"""Linear conditions on the moments of a DF. Each function returns named rows."""
