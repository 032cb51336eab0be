import numpy as np

from rolandic.data.recording import Contents


def read(path, data, like):
    return Contents(np.loadtxt(path, delimiter=",", quotechar='"').T)
