"""What can be said of the effect?"""
