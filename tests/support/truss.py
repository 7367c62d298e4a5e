"""The measured railway truss."""

import io
import zipfile

import numpy as np
from scipy import signal

from support.sites import shared


def truss(speed, gauges):
    """A train on a railway truss, as measured, from GitHub aryanraj/Civ3d. Give the gauges and the LVDT in mm."""
    with zipfile.ZipFile(shared("measured/railway_truss.zip")) as archive:
        text = archive.read(f"{speed}km.txt").decode()
    names = [title.split()[0] for title in text.partition("\n")[0].split("\t")[2:]]
    table = np.loadtxt(io.StringIO(text), skiprows=1, usecols=range(2, 2 + len(names)))
    lvdt = signal.sosfiltfilt(signal.butter(4, 10, fs=250, output="sos"), table[:, names.index("d5")])
    return -1e6 * table[:, [names.index(name) for name in gauges]], lvdt[:500].mean() - lvdt
