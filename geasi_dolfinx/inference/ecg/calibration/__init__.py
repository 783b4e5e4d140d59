"""One heart from its paced beats, and what that tells of further beats."""
