"""Text tables as people save them: encoding, layout, and the spelling of cells."""
