"""This package tells, from a file's path or from the user's statement, which stem of which track the file is."""
