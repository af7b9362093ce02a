"""Are the instruments strong enough?"""
