"""One file a method. Each takes a `Run`, and offers what it finds to the judge."""
