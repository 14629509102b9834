"""What the commands that run or steer a run do."""
