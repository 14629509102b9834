"""The mathematics: graphs, sets and update laws, with no I/O and no clock."""
