"""Getting nodes running: the localhost launcher, keys and deployment files."""
