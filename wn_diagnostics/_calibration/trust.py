ESTIMATION_IGNORED = "x"


class Evidence:
    def __init__(self, *a):
        pass


def published(*a):
    return None


def resampled(*a):
    return None
