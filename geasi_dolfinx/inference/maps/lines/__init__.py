"""Where a map's wave may be blocked, and whether it goes round for ever."""
