"""The HTML report, and the summary that it shares with the terminal."""
