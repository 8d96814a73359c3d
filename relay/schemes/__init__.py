"""What a user builds from the elements' signals: logic equations."""
