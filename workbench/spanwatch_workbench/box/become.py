"""Run as a child process, this becomes the program that its arguments name, and still ends with its parent."""

import os
import sys

if __name__ == "__main__":
    os.execv(sys.argv[1], sys.argv[1:])
