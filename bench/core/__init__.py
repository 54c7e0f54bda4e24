"""What every other package may use: tracks, stems' names, audio files, notices and the system's files."""
