"""One module for each command. Each imports its heavy parts inside the command, so that help is instant."""
