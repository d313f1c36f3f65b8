"""The classes and functions that users call. They check arguments, and leave the work to the floors below."""
