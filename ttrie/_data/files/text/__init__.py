"""Text tables as people save them: encoding, header and rows."""
