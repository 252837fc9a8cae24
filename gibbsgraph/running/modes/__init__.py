"""Where the chains are: restarting trapped ones, and telling of modes and of nodes that stick."""
