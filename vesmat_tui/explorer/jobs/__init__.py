"""Work off the main thread: the jobs, and the live simulation that one of them plays."""
