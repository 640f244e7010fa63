"""`nexus token`."""


def token() -> None:
    """Print the token that services started by this user accept.

    Example: curl -H "Authorization: Bearer $(nexus token)" ...
    """
    from service_interface.tokens import own_token

    print(own_token())
