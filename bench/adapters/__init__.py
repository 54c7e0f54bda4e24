"""How an algorithm is named, configured and called, whether function, program or folder."""
