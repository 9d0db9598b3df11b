"""The one exception that users are meant to see."""


class UserError(Exception):
    """Bad input or a bad set-up. The message names the cause and the cure, and is shown with no traceback."""
