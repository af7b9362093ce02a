"""Is the regressor endogenous?"""
