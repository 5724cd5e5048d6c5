"""Real tables that nobody chose, each scored beside the plain fit that a user would make."""
