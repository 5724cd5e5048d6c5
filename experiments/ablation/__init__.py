"""What each mechanism buys: the library is copied, and one at a time is cut out of the copy."""
