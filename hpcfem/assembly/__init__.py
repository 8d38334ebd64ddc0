"""The loop over visited (spatial element, action element) pairs."""
