"""`gradless deploy`: from one run file to a folder for each machine."""
