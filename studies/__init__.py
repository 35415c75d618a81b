"""The calculations behind the make targets and the manual's figures. They are not part of the installed package."""
