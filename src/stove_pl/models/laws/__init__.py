"""Named laws of motion: the library of terms, moving by them, and choosing and fitting them to tracks."""
