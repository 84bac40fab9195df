"""Sample → fit.

options   what the user asks for, checked, and the one way from the user's data to a sample on its clock
fitter    runs the estimator or takes given parameters, and gathers the warnings
new_rows  joins an update's rows to the saved ones, and checks them
updates   moves a fit on to them, to new positions, and to new events and values of predictors
"""
