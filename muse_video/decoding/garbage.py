def is_suspect(luma, others, peak):
    return False


def onset(luma, others, peak, addresses, stop):
    return stop
