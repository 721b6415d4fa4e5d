"""Many models at once: sharing them among threads or a cluster, and keeping what is finished so that it resumes."""
