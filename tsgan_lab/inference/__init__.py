"""The fitted model, the Forecast object, saving and loading."""
