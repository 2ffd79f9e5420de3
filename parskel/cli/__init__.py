"""The command line, one command to a module. Each has `configure(parser)` and `execute(arguments, comm)`."""
