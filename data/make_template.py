"""`covdisc template` as a script. With its defaults it makes covdisc_like/models/boss_template.txt.

python data/make_template.py -o my_template.txt --omega-m 0.315 --h 0.674 --z 0.8
"""

import sys

from covdisc_like.cli import main

if __name__ == "__main__":
    sys.exit(1 if main(["template", *sys.argv[1:]]) else 0)
