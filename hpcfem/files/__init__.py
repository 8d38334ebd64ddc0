"""Tables in, and files out that are written whole or not at all. No astronomy."""
