"""One user's view of a slot, which training and acting share."""
