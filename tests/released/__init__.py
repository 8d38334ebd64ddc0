"""What release 36b1690 promised: its public surface, and the files that it wrote. These tests are never edited."""
