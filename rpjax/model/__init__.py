"""The mathematics: losses, penalties, robust summaries, description length and results."""
