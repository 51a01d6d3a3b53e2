"""The built-in checks of the models' accuracy."""
