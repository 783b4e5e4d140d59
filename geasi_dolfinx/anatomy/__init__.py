"""What a heart's shape tells: its chambers, its fibres and the names of its places."""
