"""One real hub among scripted firms, on the loop, disk and sockets of the two-engine simulation."""
