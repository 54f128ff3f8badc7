"""Result folders: their files, and putting a result in place under a lock."""
