"""What `plumeline check` says beyond a configuration's mistakes."""
