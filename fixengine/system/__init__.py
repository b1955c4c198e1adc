"""What every part needs of the process that hosts it: a log, tasks, the time, and safety across a fork."""
