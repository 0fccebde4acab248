"""What a solve tells its user: messages, callbacks, the progress bar and the plot."""
